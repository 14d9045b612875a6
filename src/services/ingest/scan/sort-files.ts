// Which step of a scan reads each file, judging by paths alone.
import type { FileEntry } from '../../../engine/files.js'
import {
  findFormat,
  findSecondaryFormat,
  isUnreadRaster,
  preferredFiles,
  SIDECAR_SUFFIX,
  vrt,
} from '../../../engine/formats/registry.js'
import { type FoundProduct, findProducts } from '../../../engine/products/readers/index.js'
import { findCubes } from './cubes.js'
import { isHidden } from './paths.js'
import { indexSidecars } from './sidecars.js'
import { causeOfSkip, SKIPS } from './skips.js'
import type { Summary } from './summary.js'

/** What providers put beside a file, under its whole name: an index, a checksum or a description. */
const COMPANION = /\.(idx|md5|sha\d*|xml)$/i

const stemOf = (href: string) => href.replace(/\.\w+$/, '')

/** Files that no step reads are added to the summary. */
export function sortFiles(entries: readonly FileEntry[], summary: Summary) {
  const { cubes, others } = findCubes(entries.toSorted((a, b) => (a.href < b.href ? -1 : 1)))
  const visible = others.filter((href) => !isHidden(href))
  const preferred = preferredFiles(visible)
  const products = findProducts(others, preferred)
  const inProducts = new Set(products.flatMap((product) => [...product.images.values(), ...product.unused]))
  const plain = preferred.filter((href) => !inProducts.has(href))
  const findSidecars = indexSidecars(others)
  // A product has many files for other programs, such as schemas, quality reports and logos.
  const ofProducts = new Set(others.filter(productFileTest(products)))
  const mayBeScenes = visible.filter(
    (href) => !ofProducts.has(href) || findSecondaryFormat(href) === vrt || findSidecars(href)?.length,
  )
  const images = [...plain, ...findSecondaryImages(mayBeScenes, preferred, products, summary)]
  const unread = visible.filter(isUnreadRaster)

  // OPERA's products have their metadata in X.h5, beside images such as X_VV.tif.
  const productStems = new Set(
    cubes.length > 0 ? [...inProducts].map((href) => href.replace(/_[^_/]*$/, '')) : [],
  )
  const wanted = cubes.filter(({ format, root }) => {
    const isOfProduct = !format.folderMarkers && productStems.has(stemOf(root))
    const cause = isHidden(root) ? SKIPS.hidden : isOfProduct && SKIPS.productCube
    if (cause) summary.skip(root, cause)
    return !cause
  })

  for (const { entries: members } of wanted.filter(({ format }) => format.folderMarkers))
    for (const { href } of members) if (findFormat({ href })) summary.skip(href, SKIPS.inStore)

  const used = new Set([...images, ...unread, ...products.flatMap(({ metadata }) => Object.values(metadata))])
  const owners = new Set([...images, ...unread].flatMap((href) => [href, stemOf(href)]))
  for (const href of others) {
    if (inProducts.has(href) || used.has(href)) continue
    const cause = causeOfSkip(href)
    if (cause === SKIPS.sidecar || cause === SKIPS.unknown) {
      if (
        ofProducts.has(href) ||
        findSecondaryFormat(href) ||
        owners.has(href.replace(SIDECAR_SUFFIX, '')) ||
        used.has(href.replace(COMPANION, ''))
      )
        continue
    }
    if (cause) summary.skip(href, cause)
  }
  return {
    ...{ products, images, unread },
    cubeFiles: wanted.filter(({ format }) => !format.folderMarkers),
    cubeFolders: wanted.filter(({ format }) => format.folderMarkers),
    findSidecars,
  }
}

/** Tests whether a path begins with that of a product. It must be called with paths in ascending order. */
function productFileTest(products: readonly FoundProduct[]): (href: string) => boolean {
  const paths = products
    .map(({ path }) => path)
    .sort()
    .reverse()
  return (href) => {
    for (let path = paths.at(-1); path !== undefined && path <= href; path = paths.at(-1)) {
      if (href.startsWith(path)) return true
      paths.pop()
    }
    return false
  }
}

/** The VRTs, and the PNG and JPEG images that are not previews of a product or of another image. */
function findSecondaryImages(
  hrefs: readonly string[],
  images: readonly string[],
  products: readonly FoundProduct[],
  summary: Summary,
): string[] {
  const stems = new Set(images.map(stemOf))
  const productStems = new Set(
    products.flatMap(({ path, images: parts }) =>
      [...parts.values()].map(
        (part) => part.slice(0, part.lastIndexOf('/')) + path.slice(path.lastIndexOf('/')),
      ),
    ),
  )
  const isOfProduct = (href: string) =>
    [...href.matchAll(/[-_.]/g)].some(({ index }) => productStems.has(href.slice(0, index)))
  return hrefs.filter((href) => {
    const format = findSecondaryFormat(href)
    if (!format || format === vrt) return format
    const isPreview = stems.has(stemOf(href)) || isOfProduct(href)
    if (isPreview) summary.skip(href, SKIPS.preview)
    return !isPreview
  })
}
