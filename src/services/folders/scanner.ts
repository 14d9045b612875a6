// Brings the catalog up to date with one served folder. It runs in a thread, and keeps state from scan to scan.
import { createHash } from 'node:crypto'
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
  type Destination,
  type FolderCatalog,
  type FolderItem,
  type ImportJob,
  type ItemKey,
  idsByCollection,
  importSources,
  isNamedAfter,
  mayHoldStac,
  type Progress,
  type SkipCause,
  type SourceFiles,
} from '../catalog/index.js'
import { relatedTo, scanImagery } from '../ingest/index.js'
import { Changes } from './changes.js'
import { noticingOutages } from './outages.js'
import { FileReadCache } from './read-cache.js'
import type { ScanReport } from './reports.js'

/** What the main thread does for a scan. */
export type ScanHost = Omit<FolderCatalog, 'removeAll'> & { convert: Convert }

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
  'broken-link': { reason: 'It is a link to nothing.', remedy: 'Correct or delete the link.' },
  'outside-link': {
    reason: 'It is a link that points outside the folder.',
    remedy: 'Serve the folder that it points to as well, or move the files here.',
  },
}

const keyOf = ({ collection, id }: ItemKey) => JSON.stringify([collection, id])

export class FolderScanner {
  readonly changes: Changes
  readonly #name: string
  readonly #storage: Storage
  readonly #lister: Lister
  readonly #reads: FileReadCache
  /** A hash of each item as it was last written. */
  #written = new Map<string, string>()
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

  /** If the storage fails meanwhile, this throws and removes nothing. */
  async scan({ host, canConvert, progress, onItem }: ScanOptions): Promise<ScanReport> {
    const { hooks, report } = collectReport(progress)
    const { entries, waiting, isWaiting, isStacChanging } = this.#listFiles()
    for (const { href } of waiting) hooks.onSkip({ file: href, ...CHANGING })
    for (const [key, cause] of this.#lister.unlisted())
      hooks.onSkip({ file: bucketHref(this.#name, key), ...UNLISTED[cause] })

    const stored = await host.loadItems()
    const own = new Set(stored.filter(({ isImported }) => !isImported).map(keyOf))
    const [found, written] = [new Set<string>(), new Map<string, string>()]
    const collections: string[] = []
    const { files, outages } = noticingOutages(this.#storage.for('all'))
    const needsWriting: ImportJob['onItem'] = (at, item, text) => {
      const key = keyOf(item)
      const isRepeated = found.size === found.add(key).size
      onItem(at, item)
      if (text === undefined || (waiting.length > 0 && assetsOf(text).some(isWaiting))) return false
      const hash = createHash('sha1').update(text).digest('base64')
      written.set(key, hash)
      return isRepeated || !own.has(key) || this.#written.get(key) !== hash
    }
    const destination: Destination = {
      async putCollection(document, options) {
        await host.putCollection(document, options)
        collections.push(String(document.id))
      },
      async putItems(collection, texts) {
        const keyAt = (index: number) =>
          keyOf({ collection, id: String(JSON.parse(texts[index] ?? '{}').id) })
        const rejected = await host.putItems(collection, texts).catch((error) => {
          for (const index of texts.keys()) written.delete(keyAt(index))
          throw error
        })
        for (const { index } of rejected) {
          found.delete(keyAt(index))
          written.delete(keyAt(index))
        }
        return rejected
      },
      findScanned: async (home) =>
        [...this.#removed.values(), ...stored].filter(({ collection }) => isNamedAfter(collection, home)),
    }
    const products = stored.filter(({ family, isImported }) => family && !isImported)
    try {
      await importSources([bucketHref(this.#name)], {
        ...{ ...hooks, files, entries, destination, progress },
        buckets: this.#storage.buckets.filter(({ name }) => name !== OWN_BUCKET),
        imagery: scanImagery,
        convert: canConvert ? host.convert : undefined,
        earlier: { reads: this.#reads, versions: new Map(products.map(({ id, version }) => [id, version])) },
        onItem: needsWriting,
      })
    } catch (error) {
      // It is not known which of the items were written.
      this.#written.clear()
      throw error
    }
    this.#written = written
    if (outages.length > 0) throw unavailable(messageOf(outages[0]))

    const missing = stored.filter((item) => !found.has(keyOf(item)) && (item.version || !isStacChanging))
    await this.#remove(missing, host, files, isWaiting)
    // While the server runs, a collection outlasts its last scene, and so do the layers that use it.
    if (this.#isFirst) await host.removeEmptyCollections(collections)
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
    for (const entry of all) (isWaiting(entry.href) ? waiting : entries).push(entry)
    const isStacChanging = [...changing, ...waiting.map(({ href }) => href)].some(mayHoldStac)
    return { entries, waiting, isWaiting, isStacChanging }
  }

  async #remove(
    missing: FolderItem[],
    host: ScanHost,
    files: SourceFiles,
    isWaiting: (href: string) => boolean,
  ) {
    const byKey = new Map(missing.map((item) => [keyOf(item), item]))
    for (const [collection, ids] of idsByCollection(missing)) {
      const hrefs = await host.loadFiles(collection, ids)
      const gone: string[] = []
      for (const id of ids) {
        const [key, href] = [keyOf({ collection, id }), hrefs.get(id)]
        const item = byKey.get(key)
        if (!item || (href && isWaiting(href))) continue
        // The user may have imported a file that a scan skips.
        if (item.isImported && (!href || (await exists(files, href)))) continue
        gone.push(id)
        if (item.version) this.#removed.set(key, item)
      }
      if (gone.length > 0) await host.removeItems(collection, gone)
    }
  }
}

const assetsOf = (item: string): string[] =>
  Object.values(Object(JSON.parse(item).assets)).map((asset) => String(Object(asset).href))

/** An asset is a file, or a folder such as a Zarr array. */
async function exists(files: SourceFiles, href: string): Promise<boolean> {
  if (await files.stat(href)) return true
  for await (const _ of files.list(href.replace(/\/?$/, '/'))) return true
  return false
}
