// Removes the copies of files that were deleted or replaced.
import type { FileEntry } from '../../../engine/files.js'
import { COPIES, copiesOfBucket, copyFolderOf } from '../../../platform/gdal/index.js'
import type { Log } from '../../../platform/log.js'
import type { Storage, Store } from '../../../platform/storage/index.js'
import { groupBy } from '../scan/neighbours.js'
import { loadRecord, RECORD } from './records.js'

/** A scan writes its items after all of its conversions. Until then, they name the earlier copies. */
const REPLACED_MS = 30 * 60_000
/** Longer than any conversion. */
const ABANDONED_MS = 24 * 3_600_000
/** A source that is missing may be on a drive that comes back, so its copies stay this long. */
const MISSING_MS = 24 * 3_600_000
/** An empty file, whose time says since when. */
const MISSING = 'missing'

interface Copy {
  folder: string
  isComplete: boolean
  /** The record of a failure has none. */
  hasImages: boolean
  modified: number
}

/** Copies from a bucket that this process does not declare are kept: it may be another process's, or come back. */
export async function removeUnusedCopies(storage: Storage, log: Log, signal: AbortSignal): Promise<void> {
  const store = storage.for('all')
  const declared = new Set(storage.buckets.map(({ name }) => copiesOfBucket(name)))
  for await (const { href } of store.list(COPIES, { shallow: true })) {
    if (!declared.has(href)) continue
    for await (const { href: parent } of store.list(href, { shallow: true })) {
      if (signal.aborted) return
      if (!parent.endsWith('/')) continue
      await cleanCopiesOfFile(store, parent).catch((error) =>
        log.warn({ error, folder: parent }, 'cannot clean up converted copies'),
      )
    }
  }
}

/** Newest first. */
async function listCopies(store: Store, parent: string): Promise<Copy[]> {
  const entries: FileEntry[] = []
  for await (const entry of store.list(parent)) if (entry.href !== parent + MISSING) entries.push(entry)
  const folderOf = ({ href }: FileEntry) => href.replace(/[^/]*$/, '')
  return groupBy(entries, folderOf)
    .map((files) => ({
      folder: folderOf(files[0] as FileEntry),
      isComplete: files.some(({ href }) => href.endsWith(`/${RECORD}`)),
      hasImages: files.length > 1,
      modified: files.reduce((latest, { modified = Date.now() }) => Math.max(latest, modified), 0),
    }))
    .sort((a, b) => b.modified - a.modified)
}

async function cleanCopiesOfFile(store: Store, parent: string): Promise<void> {
  const copies = await listCopies(store, parent)
  const complete = copies.filter(({ isComplete }) => isComplete)
  const record = complete[0] && (await loadRecord(store, complete[0].folder))
  const info = record && (await store.stat(record.source))
  const missingSince = (await store.stat(parent + MISSING))?.modified
  if (record && !info) {
    if (!missingSince) await store.write(parent + MISSING, new Uint8Array())
    else if (Date.now() - missingSince.getTime() > MISSING_MS) await store.clear(parent)
    return
  }
  if (missingSince) await store.remove(parent + MISSING)

  const current = record && info && copyFolderOf(record.source, info.version)
  const ageOf = ({ modified }: Copy) => Date.now() - modified
  // Imported items name their copy until the file is imported again, so only a later copy makes one unused.
  const settled = complete.find((copy) => copy.hasImages && ageOf(copy) > REPLACED_MS)
  for (const copy of copies) {
    const isReplaced = copy.folder !== current && settled && copy.modified < settled.modified
    if (copy.isComplete ? isReplaced : ageOf(copy) > ABANDONED_MS) await store.clear(copy.folder)
  }
}
