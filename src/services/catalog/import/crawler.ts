import { pMapIterable } from 'p-map'
import type { JsonObject } from '../../../engine/exact-json.js'
import { contentsOf, linksOf, nextPageRequest, type StacRequest } from '../sources/stac-client.js'
import { kindOf, looksLikeStac, readDocuments } from './documents.js'
import type { Hrefs } from './hrefs.js'
import type { ImportDocument, ImportJob, ImportRecord } from './job.js'
import type { Loader } from './loader.js'
import { folderOf, isLocal, isRemote } from './locations.js'

/** Linked items are small and often remote, so several are fetched at once. */
const ITEMS_AT_ONCE = 8

export interface Visit {
  /** The collection for items that do not name one. */
  defaultCollection: string
  /** The file was not named as a source, so it is skipped unless it contains STAC. */
  ifStac?: boolean
  skips?(item: JsonObject): boolean
}

/** Loads STAC files and follows their links. */
export class Crawler {
  readonly #job: ImportJob
  readonly #loader: Loader
  readonly #hrefs: Hrefs
  readonly #onAsset: (location: string) => void
  readonly visited = new Set<string>()
  /** Folders whose catalog or collection links to its contents. */
  readonly linkedFolders = new Set<string>()
  /** The ids of the collections that were found, by folder. */
  readonly collectionsIn = new Map<string, string>()
  unfollowedLinks = 0

  constructor(job: ImportJob, loader: Loader, hrefs: Hrefs, onAsset: (location: string) => void) {
    this.#job = job
    this.#loader = loader
    this.#hrefs = hrefs
    this.#onAsset = onAsset
  }

  /** Loads a file, or a page and all following pages. Returns the number of records. */
  async visit(location: string, visit: Visit): Promise<number> {
    let page: StacRequest = { href: location }
    let records = 0
    while (!this.#loader.isFull && this.#isNew(page)) {
      // Only a remote page needs a request. A page that was saved to a file has no next page.
      const request = isRemote(page.href) ? page : undefined
      const documents = readDocuments(this.#job, page.href, request)
      const { count, envelope } = await this.#take(page.href, documents, visit)
      records += count
      const next = request && envelope && nextPageRequest(request, envelope, count)
      if (!next || !(await this.#follow(page.href, next.href))) break
      page = next
    }
    return records
  }

  #isNew({ href, body }: StacRequest): boolean {
    const key = body ? `${href} ${JSON.stringify(body)}` : href
    return this.visited.size < this.visited.add(key).size
  }

  async #take(
    location: string,
    records: AsyncIterable<ImportRecord> | ImportRecord[],
    { defaultCollection, ifStac, skips }: Visit,
  ) {
    const parents: JsonObject[] = []
    let envelope: JsonObject | undefined
    let count = 0
    for await (const found of records) {
      if (this.#loader.isFull) break
      const kind = 'document' in found ? kindOf(found.document) : undefined
      if ('error' in found) this.#job.onError(found.at, found.error)
      else if (ifStac && count === 0 && !looksLikeStac(found.document)) break
      else if (kind === 'page') envelope = found.document
      else if (kind === 'item' && skips?.(found.document)) continue
      else if (kind === 'item') await this.#item(found, location, defaultCollection)
      else if (kind) parents.push(await this.#parent(found.at, location, found.document))
      else this.#job.onError(found.at, 'This is not STAC: expected the type Feature, Collection or Catalog.')
      if (kind !== 'page') count++
    }
    // Follow children last, so no response stays open while they are read.
    for (const parent of parents) await this.#descend(location, parent, defaultCollection)
    return { count, envelope }
  }

  async #item(found: ImportDocument, location: string, defaultCollection: string): Promise<void> {
    const { at, document: item } = found
    const named = typeof item.collection === 'string' && item.collection
    const id = this.#job.collection ?? (named || defaultCollection)
    if (!this.#loader.has(id) && id === named) await this.#fetchCollection(location, item)
    const document = await this.#hrefs.withAssets(location, item, this.#onAsset)
    await this.#loader.addItem(document === item ? found : { at, document }, id)
  }

  /** Loads an item's collection from its link. If that fails, the loader creates a minimal collection. */
  async #fetchCollection(location: string, item: JsonObject): Promise<void> {
    const [link] = linksOf(item, 'collection')
    const target = link && this.#reachable(location, await this.#hrefs.resolve(location, link.href))
    if (!target) return
    for await (const found of readDocuments(this.#job, target)) {
      if (!('document' in found) || found.document.id !== item.collection) return
      const document = await this.#hrefs.withAssets(target, found.document, this.#onAsset)
      await this.#loader.addCollection(found.at, document, { replace: false })
    }
  }

  async #parent(at: string, location: string, document: JsonObject): Promise<JsonObject> {
    if (kindOf(document) !== 'collection') return document
    const { collection: chosen } = this.#job
    const resolved = await this.#hrefs.withAssets(location, document, this.#onAsset)
    await this.#loader.addCollection(at, { ...resolved, id: chosen ?? document.id }, { replace: !chosen })
    this.collectionsIn.set(folderOf(location), String(document.id))
    return document
  }

  async #descend(location: string, parent: JsonObject, outer: string): Promise<void> {
    const visit = { defaultCollection: kindOf(parent) === 'collection' ? String(parent.id) : outer }
    const items: string[] = []
    for (const { rel, href } of contentsOf(parent, { remote: isRemote(location) })) {
      const target = await this.#follow(location, href)
      if (!target) continue
      this.linkedFolders.add(folderOf(location))
      if (rel !== 'item') await this.visit(target, visit)
      else if (this.#isNew({ href: target })) items.push(target)
    }
    if (this.#loader.isFull) return
    const fetched = pMapIterable(items, (item) => this.#readWhole(item), { concurrency: ITEMS_AT_ONCE })
    for await (const { location, records } of fetched) {
      await this.#take(location, records, visit)
      if (this.#loader.isFull) break
    }
  }

  async #readWhole(location: string): Promise<{ location: string; records: ImportRecord[] }> {
    const records: ImportRecord[] = []
    for await (const found of readDocuments(this.#job, location)) records.push(found)
    return { location, records }
  }

  async #follow(base: string, href: string): Promise<string | undefined> {
    const target = this.#reachable(base, await this.#hrefs.resolve(base, href))
    if (!target) this.unfollowedLinks++
    return target
  }

  /** Local catalogs follow only local links, and remote catalogs only remote links. */
  #reachable(base: string, target: string): string | undefined {
    if (isRemote(base)) return isRemote(target) ? target : undefined
    return isLocal(base) && isLocal(target) ? target : this.#hrefs.inBucket(target)
  }
}
