import type { Platform } from '../../platform/index.js'
import { bucketHref, OWN_BUCKET } from '../../platform/storage/index.js'
import {
  type Convert,
  cataloguedFolders,
  FolderDestination,
  setFoldersPublic,
} from '../../services/catalog/index.js'
import type { Config } from '../config/config.js'
import { importWithProgress, summaryOf } from './reporter.js'

const arePublic = ({ local, flags }: Config): boolean => local || (flags.public ?? false)

/** Call this before the server listens, so folders that were public only locally are not exposed to other machines. */
export async function guardFolders({ database }: Platform, config: Config): Promise<void> {
  // On a shared database, a process that serves no folders must not change them.
  if (database.embedded || config.servedFolders.length > 0)
    await setFoldersPublic(database.db, arePublic(config))
}

/** Brings the catalog up to date with the folders of `swath serve FOLDER...`. */
export async function catalogueFolders(
  { database, storage }: Platform,
  config: Config,
  convert: Convert | undefined,
): Promise<void> {
  const destinationOf = (name: string) =>
    new FolderDestination(database.db, name, { public: arePublic(config) })
  const buckets = storage.buckets.filter(({ name }) => name !== OWN_BUCKET)
  const files = storage.for('all')
  for (const { name, location } of config.servedFolders) {
    const destination = destinationOf(name)
    const progress = await importWithProgress([bucketHref(name)], { files, buckets, destination, convert })
    await destination.prune()
    console.log(`${location} holds ${summaryOf(progress)}`)
  }
  if (!database.embedded) return
  const declared = new Set(storage.buckets.map(({ name }) => name))
  for (const name of await cataloguedFolders(database.db)) {
    if (!declared.has(name)) await destinationOf(name).prune()
  }
}
