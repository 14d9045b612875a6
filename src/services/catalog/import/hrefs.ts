import { pathToFileURL } from 'node:url'
import { isJsonObject, type JsonObject } from '../../../engine/exact-json.js'
import type { ImportJob } from './job.js'
import { bucketLocator, isLocal, isRemote, resolveHref } from './locations.js'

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

  /** A relative href should be percent-encoded, but most tools write the file's name as it is. */
  async resolve(base: string, href: string): Promise<string> {
    const literal = resolveHref(base, href)
    if (literal === href || isRemote(literal) || !/%[\da-f]{2}/i.test(href)) return literal
    try {
      return (await this.#job.files.stat(literal)) ? literal : resolveHref(base, decodeURI(href))
    } catch {
      return literal
    }
  }

  /** Makes asset hrefs absolute, and calls `onAsset` for those that are not URLs. Returns `document` if none changes. */
  async withAssets(
    base: string,
    document: JsonObject,
    onAsset: (location: string) => void,
  ): Promise<JsonObject> {
    const { assets } = document
    if (!isJsonObject(assets)) return document
    const moved: [string, JsonObject][] = []
    for (const [key, asset] of Object.entries(assets)) {
      if (!isJsonObject(asset) || typeof asset.href !== 'string' || asset.href === '') continue
      if (isRemote(asset.href)) continue
      const location = await this.resolve(base, asset.href)
      onAsset(location)
      const href = this.#stored(location)
      if (href !== asset.href) moved.push([key, { ...asset, href }])
    }
    return moved.length > 0 ? { ...document, assets: { ...assets, ...Object.fromEntries(moved) } } : document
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
