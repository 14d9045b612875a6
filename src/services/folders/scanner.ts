// Brings the catalog up to date with one served folder. It runs in a thread, and keeps state from scan to scan.
import { LRUCache } from 'lru-cache'
import type { FileEntry } from '../../engine/files.js'
import { messageOf, unavailable } from '../../errors.js'
import {
  type BucketConfig,
  bucketHref,
  type Lister,
  OWN_BUCKET,
  type Storage,
  type Unlisted,
} from '../../platform/storage/index.js'
import {
  type Convert,
  collectReport,
  type FolderItem,
  type ItemKey,
  importSources,
  isNamedAfter,
  mayHoldStac,
  type Progress,
  type SkipCause,
} from '../catalog/index.js'
import { relatedTo, scanImagery } from '../ingest/index.js'
import { Changes } from './changes.js'
import { noticingOutages } from './outages.js'
import { FileReadCache } from './read-cache.js'
import type { ScanReport } from './reports.js'
import { type CatalogCalls, CatalogUpdate, keyOf } from './update.js'

/** What the main thread does for a scan. */
export type ScanHost = CatalogCalls & { convert: Convert }

export interface ScanOptions {
  host: ScanHost
  canConvert: boolean
  progress: Progress
  /** Called for each item that is in the folder. */
  onItem(at: string, item: ItemKey): void
}

const CHANGING: SkipCause = {
  reason: 'It, or another file of its scene, is still being written.',
  remedy: 'Wait. It is catalogued a few seconds after the writing ends.',
}
const UNLISTED: Record<Unlisted, SkipCause> = {
  'no-permission': {
    reason: 'The server has no permission to read it.',
    remedy: "Let the server's user read it.",
  },
  'name-encoding': { reason: 'Its name is not valid UTF-8.', remedy: 'Rename it.' },
  'broken-link': { reason: 'It is a link to nothing.', remedy: 'Correct or delete the link.' },
  'outside-link': {
    reason: 'It is a link that points outside the folder.',
    remedy: 'Serve the folder that it points to as well, or move the files here.',
  },
}

export class FolderScanner {
  readonly changes: Changes
  readonly #name: string
  readonly #storage: Storage
  readonly #lister: Lister
  readonly #reads: FileReadCache
  /** A hash of each item as it was last written. */
  #hashes = new Map<string, string>()
  /** A scene that is deleted and copied again gets the same id and collection. */
  readonly #removed = new LRUCache<string, FolderItem>({ max: 10_000 })
  #isFirst = true

  constructor(storage: Storage, bucket: BucketConfig, cache: { path: string; settings: unknown }) {
    this.#name = bucket.name
    this.#storage = storage
    this.#lister = storage.lister(bucket)
    this.#reads = new FileReadCache(cache.path, [bucket, cache.settings])
    this.changes = new Changes(this.#lister)
  }

  /** If the storage fails meanwhile, this throws, after it has made the changes that are certain. */
  async scan({ host, canConvert, progress, onItem }: ScanOptions): Promise<ScanReport> {
    const { hooks, report } = collectReport(progress)
    const { entries, waiting, ...state } = this.#listFiles()
    for (const { href } of waiting) hooks.onSkip({ file: href, ...CHANGING })
    for (const [key, cause] of this.#lister.unlisted())
      hooks.onSkip({ file: bucketHref(this.#name, key), ...UNLISTED[cause] })

    const { files, outages } = noticingOutages(this.#storage.for('all'))
    const stored = await host.loadItems()
    const folder = { ...state, files, hasOutage: () => outages.length > 0 }
    const update = new CatalogUpdate(host, folder, stored, this.#hashes)
    // If the import fails, it is not known which items were written.
    this.#hashes = new Map()
    const products = stored.filter(({ family, isImported }) => family && !isImported)
    await importSources([bucketHref(this.#name)], {
      ...{ ...hooks, files, entries, progress },
      buckets: this.#storage.buckets.filter(({ name }) => name !== OWN_BUCKET),
      imagery: scanImagery,
      convert: canConvert ? host.convert : undefined,
      earlier: { reads: this.#reads, versions: new Map(products.map(({ id, version }) => [id, version])) },
      destination: {
        ...{ putCollection: update.putCollection, putItems: update.putItems },
        findScanned: async (home) =>
          [...this.#removed.values(), ...stored].filter(({ collection }) => isNamedAfter(collection, home)),
      },
      onItem(at, item, text) {
        onItem(at, item)
        return update.add(item, text)
      },
    })
    this.#hashes = update.hashes
    for (const item of await update.removeMissing()) if (item.version) this.#removed.set(keyOf(item), item)
    if (outages[0]) throw unavailable(outages[0])

    // While the server runs, a collection outlasts its last scene, and so do the layers that use it.
    if (this.#isFirst) await host.removeEmptyCollections(update.collections)
    this.#isFirst = false
    this.changes.markScanned()
    try {
      this.#reads.save()
    } catch (error) {
      hooks.onNote(
        `The next start will read every file again, because the scan's cache cannot be written: ${messageOf(error)}`,
      )
    }
    return { ...report(), files: entries.length + waiting.length }
  }

  /** Sets apart the files of scenes that are being written. */
  #listFiles() {
    const all: FileEntry[] = []
    for (const { key, size, modified } of this.#lister.entries())
      all.push({ href: bucketHref(this.#name, key), size, modified })
    const hrefs = all.map(({ href }) => href)
    const changing = this.changes.changing.map((key) => bucketHref(this.#name, key))
    // aria2 gives a file its full size at once, and keeps X.aria2 beside it until all of it has arrived.
    const isWaiting = relatedTo([...changing, ...hrefs.filter((href) => href.endsWith('.aria2'))], hrefs)
    const [entries, waiting]: [FileEntry[], FileEntry[]] = [[], []]
    for (const entry of all) (isWaiting?.(entry.href) ? waiting : entries).push(entry)
    const isStacChanging = [...changing, ...waiting.map(({ href }) => href)].some(mayHoldStac)
    return { entries, waiting, isWaiting, isStacChanging }
  }
}
