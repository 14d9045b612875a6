import type { Platform } from '../../platform/index.js'
import { bucketHref, OWN_BUCKET } from '../../platform/storage/index.js'
import {
  cataloguedFolders,
  FolderDestination,
  importSources,
  setFoldersPublic,
} from '../../services/catalog/index.js'
import { scanImagery } from '../../services/ingest/index.js'
import type { Config } from '../config.js'
import { Reporter } from './reporter.js'

const arePublic = ({ local, flags }: Config): boolean => local || (flags.public ?? false)

/** Before the server listens, so that what was public on this machine is not shown beyond it. */
export async function guardFolders({ database }: Platform, config: Config): Promise<void> {
  // On a shared database, a process that serves no folders has no say in them.
  if (database.embedded || config.servedFolders.length > 0)
    await setFoldersPublic(database.db, arePublic(config))
}

/** Brings the catalog up to date with the folders of `swath serve FOLDER...`. */
export async function catalogueFolders({ database, storage }: Platform, config: Config): Promise<void> {
  const destinationOf = (name: string) =>
    new FolderDestination(database.db, name, { public: arePublic(config) })
  const buckets = storage.buckets.filter(({ name }) => name !== OWN_BUCKET)
  const files = storage.for('all')
  for (const { name, location } of config.servedFolders) {
    const reporter = new Reporter()
    const destination = destinationOf(name)
    await reporter.during((reporting) =>
      importSources([bucketHref(name)], { ...reporting, files, buckets, destination, imagery: scanImagery }),
    )
    await destination.prune()
    console.log(`${location} holds ${reporter.summary}`)
  }
  if (!database.embedded) return
  const declared = new Set(storage.buckets.map(({ name }) => name))
  for (const name of await cataloguedFolders(database.db)) {
    if (!declared.has(name)) await destinationOf(name).prune()
  }
}
