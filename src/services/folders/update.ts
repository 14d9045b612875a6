// What one scan writes to the catalog, and removes from it.
import { createHash } from 'node:crypto'
import {
  type Destination,
  type FolderCatalog,
  type FolderItem,
  type ItemKey,
  idsByCollection,
  type SourceFiles,
} from '../catalog/index.js'

export type CatalogCalls = Omit<FolderCatalog, 'removeAll'>

export interface FolderState {
  files: SourceFiles
  /** Whether a file, or the scene that it is part of, is being written. Undefined if none is. */
  isWaiting: ((href: string) => boolean) | undefined
  /** Whether a file, or its scene, has changed since the last scan. Undefined if none has. */
  hasChanged: ((href: string) => boolean) | undefined
  isStacChanging: boolean
  /** The files whose conversion has not ended. */
  converting: ReadonlySet<string>
  /** Whether a read has failed for a reason that may pass, so that the scan may have found too little. */
  hasOutage(): boolean
}

export const keyOf = ({ collection, id }: ItemKey): string => JSON.stringify([collection, id])

export class CatalogUpdate implements Omit<Destination, 'findScanned'> {
  /** A hash of each item that the catalog now has as this scan made it. */
  readonly hashes = new Map<string, string>()
  readonly collections: string[] = []
  readonly #catalog: CatalogCalls
  readonly #folder: FolderState
  readonly #stored: Map<string, FolderItem>
  readonly #earlierHashes: ReadonlyMap<string, string>
  readonly #found = new Set<string>()
  readonly #stale: ItemKey[] = []

  constructor(
    catalog: CatalogCalls,
    folder: FolderState,
    stored: FolderItem[],
    hashes: ReadonlyMap<string, string>,
  ) {
    this.#catalog = catalog
    this.#folder = folder
    this.#stored = new Map(stored.map((item) => [keyOf(item), item]))
    this.#earlierHashes = hashes
  }

  /** Notes that the folder has this item, and returns whether it must be written. */
  add(item: ItemKey, text: string | undefined): boolean {
    const { isWaiting, hasChanged, hasOutage } = this.#folder
    const key = keyOf(item)
    const stored = this.#stored.get(key)
    const isRepeated = this.#found.has(key)
    this.#found.add(key)
    if (text === undefined || (stored && hasOutage()) || (isWaiting && assetsOf(text).some(isWaiting)))
      return false
    // A scan's own items change with their files, but those from STAC files do not.
    if (stored && !stored.version && hasChanged && assetsOf(text).some(hasChanged)) this.#stale.push(item)
    const hash = createHash('sha1').update(text).digest('base64')
    this.hashes.set(key, hash)
    return isRepeated || !stored || stored.isImported || this.#earlierHashes.get(key) !== hash
  }

  readonly putCollection: Destination['putCollection'] = async (document, options) => {
    await this.#catalog.putCollection(document, options)
    this.collections.push(String(document.id))
  }

  readonly putItems: Destination['putItems'] = async (collection, texts) => {
    const keyAt = (index: number) => keyOf({ collection, id: String(JSON.parse(texts[index] ?? '{}').id) })
    const rejected = await this.#catalog.putItems(collection, texts).catch((error) => {
      for (const index of texts.keys()) this.hashes.delete(keyAt(index))
      throw error
    })
    for (const { index } of rejected) {
      this.#found.delete(keyAt(index))
      this.hashes.delete(keyAt(index))
    }
    return rejected
  }

  async renewStale(): Promise<void> {
    for (const [collection, ids] of idsByCollection(this.#stale))
      await this.#catalog.renewItems(collection, ids)
  }

  /** Removes the items that the scan did not find, and returns them. */
  async removeMissing(): Promise<FolderItem[]> {
    const missing = [...this.#stored].flatMap(([key, item]) => (this.#found.has(key) ? [] : item))
    const gone: FolderItem[] = []
    for (const [collection, ids] of idsByCollection(missing)) {
      const hrefs = await this.#catalog.loadFiles(collection, ids)
      for (const item of missing.filter((one) => one.collection === collection))
        if (await this.#isGone(item, hrefs.get(item.id))) gone.push(item)
    }
    for (const [collection, ids] of idsByCollection(gone)) await this.#catalog.removeItems(collection, ids)
    return gone
  }

  /** `href` is one of the item's assets in the folder. */
  async #isGone({ version, isImported }: FolderItem, href: string | undefined): Promise<boolean> {
    const { files, converting, isWaiting, isStacChanging, hasOutage } = this.#folder
    const isFromStac = version === undefined
    if ((isFromStac && isStacChanging) || (href && (isWaiting?.(href) || converting.has(href)))) return false
    // The user may have imported a file that a scan skips.
    if (isImported || hasOutage()) return href !== undefined && !(await exists(files, href))
    return true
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
