// The folders and buckets of `swath serve FOLDER...`.
import { join } from 'node:path'
import type { Platform } from '../../platform/index.js'
import type { BucketConfig } from '../../platform/storage/index.js'
import { cataloguedFolders, FolderCatalog, setFoldersPublic } from '../catalog/index.js'
import type { Ingest } from '../ingest/index.js'
import { findScan, removeScan } from './reports.js'
import { foldersApi } from './routes.js'
import { ServedFolder } from './served-folder.js'

export type { ScanReport } from './reports.js'
export type { ScanLine } from './routes.js'
export type { ServedFolder }

export interface FoldersSettings {
  buckets: readonly BucketConfig[]
  public: boolean
  /** Where scans keep what they have read. */
  cacheFolder: string
  projGrids: string | undefined
  rescanSeconds: number
}

export function createFolders(
  { database, storage, threads }: Platform,
  { convert }: Ingest,
  settings: FoldersSettings,
) {
  const { db, embedded } = database
  const thread = threads.dedicated()
  const closed = new AbortController()
  const served = settings.buckets.map((bucket) => {
    const cache = { path: join(settings.cacheFolder, bucket.name), settings: settings.projGrids }
    const own = { public: settings.public, cache, convert, rescanMs: settings.rescanSeconds * 1000 }
    return new ServedFolder(db, thread, bucket, own, closed.signal)
  })
  return {
    served,
    apis: [foldersApi(db, served)],
    findLastScan: ({ bucket }: ServedFolder) => findScan(db, bucket.name),

    /** Call this before the server listens, so folders that were public only locally are not exposed to other machines. */
    async guard(): Promise<void> {
      // On a shared database, a process that serves no folders must not change them.
      if (embedded || served.length > 0) await setFoldersPublic(db, settings.public)
    },

    /** On a shared database, another process may still serve them. */
    async removeUnserved(): Promise<void> {
      if (!embedded) return
      const declared = new Set(storage.buckets.map(({ name }) => name))
      for (const name of await cataloguedFolders(db)) {
        if (declared.has(name)) continue
        await new FolderCatalog(db, name, settings).removeAll()
        await removeScan(db, name)
      }
    },

    async close(): Promise<void> {
      closed.abort()
      await thread.close()
    },
  }
}
