import type { JsonObject } from '../../../engine/exact-json.js'
import { kindOf, looksLikeStac, readDocuments } from './documents.js'
import type { Hrefs } from './hrefs.js'
import type { Found, FoundDocument, ImportJob, PageRequest } from './job.js'
import { contentsOf, linksOf, nextOf } from './links.js'
import type { Loader } from './loader.js'
import { folderOf, isLocal, isRemote } from './locations.js'

/** Linked items are small files, often far away, so several are fetched at once. */
const ITEMS_AT_ONCE = 8

export interface Visit {
  /** The collection of the items that name none. */
  home: string
  /** The file was not asked for, and is passed over unless it holds STAC. */
  ifStac?: boolean
}

interface Page {
  location: string
  request?: PageRequest
}

/** Loads STAC files, and what their links lead to. */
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

  /** A file, or a page and those that follow it. Gives the number of records in them. */
  async visit(location: string, visit: Visit): Promise<number> {
    let page: Page | undefined = { location }
    let records = 0
    while (page && !this.#loader.isFull && this.#isNew(page.location, page.request)) {
      const found = readDocuments(this.#job, page.location, page.request)
      const { count, envelope } = await this.#take(page.location, found, visit)
      records += count
      page = envelope && count > 0 ? await this.#pageAfter(page, envelope) : undefined
    }
    return records
  }

  /** A page that was saved to a file has no next one. */
  async #pageAfter({ location, request }: Page, envelope: JsonObject): Promise<Page | undefined> {
    const next = isRemote(location) && nextOf(envelope, request)
    const target = next && (await this.#follow(location, next.href))
    return target ? { location: target, request: next.request } : undefined
  }

  #isNew(location: string, request?: PageRequest): boolean {
    const key = request?.body ? `${location} ${JSON.stringify(request.body)}` : location
    return this.visited.size < this.visited.add(key).size
  }

  async #take(location: string, records: AsyncIterable<Found> | Found[], { home, ifStac }: Visit) {
    const parents: JsonObject[] = []
    let envelope: JsonObject | undefined
    let count = 0
    for await (const found of records) {
      if (this.#loader.isFull) break
      const kind = 'document' in found ? kindOf(found.document) : undefined
      if ('fault' in found) this.#job.onFault(found.at, found.fault)
      else if (ifStac && count === 0 && !looksLikeStac(found.document)) break
      else if (kind === 'page') envelope = found.document
      else if (kind === 'item') await this.#item(found, location, home)
      else if (kind) parents.push(await this.#parent(found.at, location, found.document))
      else this.#job.onFault(found.at, 'This is not STAC: expected the type Feature, Collection or Catalog.')
      if (kind !== 'page') count++
    }
    // Only now, so that no response is left waiting while its children are read.
    for (const parent of parents) await this.#descend(location, parent, home)
    return { count, envelope }
  }

  async #item(found: FoundDocument, location: string, home: string): Promise<void> {
    const { at, document: item } = found
    const named = typeof item.collection === 'string' && item.collection
    const id = this.#job.collection ?? (named || home)
    if (!this.#loader.has(id) && id === named) await this.#fetchCollection(location, item)
    const document = await this.#hrefs.withAssets(location, item, this.#onAsset)
    await this.#loader.addItem(document === item ? found : { at, document }, id)
  }

  /** An item's collection is taken from its link, if it leads there. Otherwise the loader makes a bare one. */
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
    const visit = { home: kindOf(parent) === 'collection' ? String(parent.id) : outer }
    const items: string[] = []
    for (const { rel, href } of contentsOf(parent, { remote: isRemote(location) })) {
      const target = await this.#follow(location, href)
      if (!target) continue
      this.linkedFolders.add(folderOf(location))
      if (rel !== 'item') await this.visit(target, visit)
      else if (this.#isNew(target)) items.push(target)
    }
    for (let i = 0; i < items.length && !this.#loader.isFull; i += ITEMS_AT_ONCE) {
      const fetched = await Promise.all(
        items.slice(i, i + ITEMS_AT_ONCE).map((item) => this.#readWhole(item)),
      )
      for (const { location, records } of fetched) await this.#take(location, records, visit)
    }
  }

  async #readWhole(location: string): Promise<{ location: string; records: Found[] }> {
    const records: Found[] = []
    for await (const found of readDocuments(this.#job, location)) records.push(found)
    return { location, records }
  }

  async #follow(base: string, href: string): Promise<string | undefined> {
    const target = this.#reachable(base, await this.#hrefs.resolve(base, href))
    if (!target) this.unfollowedLinks++
    return target
  }

  /** Links keep to their own side: a file's do not start downloads, and a remote page's cannot read files. */
  #reachable(base: string, target: string): string | undefined {
    if (isRemote(base)) return isRemote(target) ? target : undefined
    return isLocal(base) && isLocal(target) ? target : this.#hrefs.inBucket(target)
  }
}
