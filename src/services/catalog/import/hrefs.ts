import { pathToFileURL } from 'node:url'
import { isJsonObject, type JsonObject } from '../../../engine/exact-json.js'
import { spellingsOf } from '../../../engine/locate.js'
import { bucketLocator } from '../../../platform/storage/index.js'
import type { ImportJob } from './job.js'
import { isLocal, isRemote, resolveHref } from './locations.js'

type OnAsset = (location: string) => void

/** Resolves hrefs to locations, and converts asset locations to hrefs that the server can read. */
export class Hrefs {
  readonly #job: ImportJob
  readonly inBucket: (location: string) => string | undefined
  /** Assets that the server will not be able to read. */
  readonly outside = { count: 0, example: '' }

  constructor(job: ImportJob) {
    this.#job = job
    this.inBucket = bucketLocator(job.buckets)
  }

  /** An href should be percent-encoded, but most tools write the file's name as it is, and some encode only spaces. */
  async resolve(base: string, href: string): Promise<string> {
    const literal = resolveHref(base, href)
    const [, decoded] = spellingsOf(href)
    if (decoded === undefined || isRemote(literal) || /^file:/i.test(href)) return literal
    try {
      for (const spelling of new Set([href, decoded, href.replaceAll('%20', ' ')])) {
        const location = resolveHref(base, spelling)
        if (await this.#job.files.stat(location)) return location
      }
      // A folder, or a file that is not there yet. An absolute href can still be decoded when it is read.
      return literal === href ? literal : resolveHref(base, decoded)
    } catch {
      return literal
    }
  }

  /** Makes asset hrefs absolute, and calls `onAsset` for those that are not URLs. Returns `document` if none changes. */
  async withAssets(base: string, document: JsonObject, onAsset: OnAsset): Promise<JsonObject> {
    const { assets } = document
    if (!isJsonObject(assets)) return document
    const moved: [string, JsonObject][] = []
    for (const [key, asset] of Object.entries(assets)) {
      if (!isJsonObject(asset)) continue
      const resolved = await this.#withAlternates(base, await this.#withHref(base, asset, onAsset), onAsset)
      if (resolved !== asset) moved.push([key, resolved])
    }
    return moved.length > 0 ? { ...document, assets: { ...assets, ...Object.fromEntries(moved) } } : document
  }

  async #withHref(
    base: string,
    asset: JsonObject,
    onAsset: OnAsset,
    isAlternate = false,
  ): Promise<JsonObject> {
    if (typeof asset.href !== 'string' || asset.href === '' || isRemote(asset.href)) return asset
    const location = await this.resolve(base, asset.href)
    onAsset(location)
    const href = isAlternate ? (this.inBucket(location) ?? asset.href) : this.#stored(location)
    return href === asset.href ? asset : { ...asset, href }
  }

  /** An alternate that is a file in one of the buckets gets an href that the server can read. */
  async #withAlternates(base: string, asset: JsonObject, onAsset: OnAsset): Promise<JsonObject> {
    let result = asset
    for (const [name, given] of Object.entries(isJsonObject(asset.alternate) ? asset.alternate : {})) {
      const resolved = isJsonObject(given) ? await this.#withHref(base, given, onAsset, true) : given
      if (resolved !== given)
        result = { ...result, alternate: { ...Object(result.alternate), [name]: resolved } }
    }
    return result
  }

  #stored(location: string): string {
    const href = this.inBucket(location)
    // GDAL's virtual paths look like local paths, but are not.
    if (href || !isLocal(location) || location.startsWith('/vsi')) return href ?? location
    this.outside.count++
    this.outside.example ||= location
    return pathToFileURL(location).href
  }
}
