// The providers' products that are recognised among files. A new kind is one file and one line here.
import { findImageFormat } from '../../formats/registry.js'
import { hlsReader } from './hls.js'
import { landsatReader } from './landsat.js'
import { modisReader } from './modis.js'
import { naipReader } from './naip.js'
import { planetScopeReader } from './planetscope.js'
import type { FindFiles, ProductReader } from './product.js'
import { sentinel1Reader } from './sentinel1.js'
import { sentinel1GrdReader } from './sentinel1-grd.js'
import { sentinel2Reader } from './sentinel2.js'

const READERS = [
  sentinel2Reader,
  landsatReader,
  hlsReader,
  planetScopeReader,
  modisReader,
  naipReader,
  sentinel1Reader,
  sentinel1GrdReader,
]

export interface FoundProduct {
  reader: ProductReader
  /** Its last part is the product's name. */
  path: string
  /** The href of each part. */
  images: Map<string, string>
  /** Its images that are not served. */
  unused: string[]
  metadata: Record<string, string>
}

/** One folder may hold tens of thousands of files, and each image looks for its metadata. */
function prefixSearch(hrefs: readonly string[]): FindFiles {
  const sorted = hrefs.toSorted()
  return (prefix) => {
    let [start, end] = [0, sorted.length]
    while (start < end) {
      const middle = (start + end) >> 1
      if (sorted[middle]! < prefix) start = middle + 1
      else end = middle
    }
    while (sorted[end]?.startsWith(prefix)) end++
    return sorted.slice(start, end)
  }
}

/** Judges by paths alone. `images` are those of `hrefs` that may be read. */
export function findProducts(
  hrefs: readonly string[],
  images = hrefs.filter(findImageFormat),
): FoundProduct[] {
  const find = prefixSearch(hrefs)
  const products = new Map<string, FoundProduct>()
  for (const href of images) {
    for (const reader of READERS) {
      const { path, part, metadata = {} } = reader.identify(href, find) ?? {}
      if (path === undefined) continue
      const product: FoundProduct = products.get(path) ?? {
        reader,
        path,
        images: new Map(),
        unused: [],
        metadata: {},
      }
      products.set(path, product)
      if (part === undefined || product.images.has(part)) product.unused.push(href)
      else product.images.set(part, href)
      for (const [key, file] of Object.entries(metadata)) if (file) product.metadata[key] = file
      break
    }
  }
  return [...products.values()].filter(({ images }) => images.size > 0)
}
