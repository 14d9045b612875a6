// Brings the catalog up to date with one served folder. It runs in a thread, and keeps state from scan to scan.
import { LRUCache } from 'lru-cache'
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
  type Conversion,
  type Convert,
  collectReport,
  type EarlierScan,
  type FolderItem,
  type ItemKey,
  importSources,
  isNamedAfter,
  type Progress,
  type ScannedItem,
  type SkipCause,
} from '../catalog/index.js'
import { relatedTo, scanImagery } from '../ingest/index.js'
import { Changes } from './changes.js'
import { noticingOutages } from './outages.js'
import { FileReadCache } from './read-cache.js'
import type { ScanReport } from './reports.js'
import { type CatalogCalls, CatalogUpdate, type FolderState, keyOf } from './update.js'
import { findWaiting } from './waiting.js'

/** What the main thread does for a scan. */
export type ScanHost = CatalogCalls & {
  /** Undefined if the conversion is still running. */
  convert(href: string): Promise<Conversion | undefined>
}

export interface ScanOptions {
  host: ScanHost
  /** Of the folder that was scanned before. If an empty one has taken its place, the scan fails. */
  identity: string | undefined
  progress: Progress
  /** Called for each item that is in the folder. */
  onItem(at: string, item: ItemKey): void
}

const CHANGING: SkipCause = {
  reason: 'It, or another file of its scene, is still being written.',
  remedy: 'Wait. It is catalogued a few seconds after the writing ends.',
}
const CONVERTING: SkipCause = {
  reason: 'GDAL is converting it.',
  remedy: 'Wait. It is catalogued when that ends.',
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
  readonly #bucket: BucketConfig
  readonly #storage: Storage
  readonly #lister: Lister
  readonly #reads: FileReadCache
  /** A hash of each item as it was last written. */
  #hashes = new Map<string, string>()
  /** A scene that is deleted and copied again gets the same id and collection. */
  readonly #removed = new LRUCache<string, FolderItem>({ max: 10_000 })
  readonly #sources = new Map<string, readonly string[]>()
  #isFirst = true

  constructor(storage: Storage, bucket: BucketConfig, cache: { path: string; settings: unknown }) {
    this.#bucket = bucket
    this.#storage = storage
    this.#lister = storage.lister(bucket)
    this.#reads = new FileReadCache(cache.path, [bucket, cache.settings])
    this.changes = new Changes(this.#lister)
  }

  async scan({ host, progress, onItem, identity }: ScanOptions): Promise<ScanReport> {
    const hrefOf = (key: string) => bucketHref(this.#bucket.name, key)
    const all = Array.from(this.#lister.entries(), ({ key, size, modified }) => ({
      href: hrefOf(key),
      size,
      modified,
    }))
    const stored = await host.loadItems()
    if (all.length === 0 && stored.length > 0 && identity && identity !== this.#lister.identity) {
      throw unavailable(
        `It is empty, and is not the folder that was scanned before. Mount its drive, or confirm that it is empty with: swath import ${this.#bucket.location}`,
      )
    }
    const scenes = [...stored.map(({ hrefs = [] }) => hrefs), ...[...this.#sources].map((vrt) => vrt.flat())]
    const { entries, waiting, ...state } = findWaiting(all, this.changes.changing.map(hrefOf), scenes)
    const { hooks, report } = collectReport(progress)
    for (const { href } of waiting) hooks.onSkip({ file: href, ...CHANGING })
    for (const [key, cause] of this.#lister.unlisted())
      hooks.onSkip({ file: hrefOf(key), ...UNLISTED[cause] })

    const { files, outages, noticeAt } = noticingOutages(this.#storage.for('all'))
    const hasChanged = relatedTo(this.changes.changed.map(hrefOf), [])
    const converting = new Set<string>()
    const convert: Convert = async (href) => {
      const conversion = await host.convert(href).catch(noticeAt(href))
      if (!conversion) converting.add(href)
      return conversion ?? { skipped: CONVERTING }
    }
    const folder = { ...state, files, converting, hasChanged, hasOutage: () => outages.length > 0 }
    const update = new CatalogUpdate(host, folder, stored, this.#hashes)
    // If the import fails, it is not known which items were written.
    this.#hashes = new Map()
    await importSources([hrefOf('')], {
      ...{ ...hooks, files, entries, progress },
      buckets: this.#storage.buckets.filter(({ name }) => name !== OWN_BUCKET),
      imagery: scanImagery,
      convert,
      earlier: this.#earlierScan(stored),
      destination: {
        ...{ putCollection: update.putCollection, putItems: update.putItems },
        findScanned: async (home) => this.#knownItems(stored, home, state.isWaiting),
      },
      onItem(at, item, text) {
        onItem(at, item)
        return update.add(item, text)
      },
    })
    this.#hashes = update.hashes
    await update.renewStale()
    for (const item of await update.removeMissing()) if (item.version) this.#removed.set(keyOf(item), item)
    const [outage] = outages
    if (!outage) {
      // While the server runs, a collection outlasts its last scene, and so do the layers that use it.
      if (this.#isFirst) await host.removeEmptyCollections(update.collections)
      this.#isFirst = false
      this.changes.markScanned()
    }
    try {
      this.#reads.save()
    } catch (error) {
      hooks.onNote(
        `The next start will read every file again, because the scan's cache cannot be written: ${messageOf(error)}`,
      )
    }
    return { ...report(), files: all.length, identity: this.#lister.identity, outage }
  }

  #earlierScan(stored: FolderItem[]): EarlierScan {
    const products = stored.filter(({ family, isImported }) => family && !isImported)
    return {
      reads: this.#reads,
      sources: this.#sources,
      versions: new Map(products.map(({ id, version }) => [id, version])),
      files: new Set(stored.flatMap(({ hrefs = [] }) => hrefs)),
    }
  }

  #knownItems(stored: FolderItem[], home: string, isWaiting: FolderState['isWaiting']): ScannedItem[] {
    const ids = new Set(stored.map(({ id }) => id))
    return [
      ...[...this.#removed.values()].filter(({ id }) => !ids.has(id)),
      ...stored.map((item) =>
        isWaiting && item.hrefs?.some(isWaiting) ? { ...item, isWaiting: true } : item,
      ),
    ].filter(({ collection }) => isNamedAfter(collection, home))
  }
}
