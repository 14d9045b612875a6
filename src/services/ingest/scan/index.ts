import { isArchive } from '../../../archive-paths.js'
import type { FileEntry } from '../../../engine/files.js'
import {
  findFormat,
  findSecondaryFormat,
  isExternalMask,
  isUnreadRaster,
  preferredFiles,
  vrt,
} from '../../../engine/formats/registry.js'
import { type FoundProduct, findProducts } from '../../../engine/products/readers/index.js'
import type { ImageryOptions, ImageryRecord, SourceFiles } from '../../catalog/index.js'
import { listArchives } from './archives.js'
import { assignCollections } from './collections.js'
import { scanConverted } from './converted.js'
import { scanCubeFiles } from './cube-files.js'
import { findCubes, scanCube } from './cubes.js'
import { IN_VRT, scanImages } from './images.js'
import { isHidden } from './paths.js'
import { scanProducts } from './products.js'
import { type FindSidecars, indexSidecars } from './sidecars.js'
import { Summary } from './summary.js'

/** Describes rasters in STAC, and ends with a summary of what it assumed. */
export async function* scanImagery(
  given: FileEntry[],
  files: SourceFiles,
  home: string,
  { findScanned, named, hasStac, convert }: ImageryOptions = {},
): AsyncGenerator<ImageryRecord> {
  const summary = new Summary()
  const { entries, errors } = await listArchives(given, files, summary)
  yield* errors
  const { cubes, others } = findCubes(entries.toSorted((a, b) => (a.href < b.href ? -1 : 1)))
  const images = new Set(preferredFiles(others.filter((href) => !isHidden(href))))
  const products = findProducts(others, [...images])
  const inProducts = new Set(products.flatMap((product) => [...product.images.values(), ...product.unused]))
  const findSidecars: FindSidecars = named ? () => undefined : indexSidecars(others)
  const plain = [...images].filter((href) => !inProducts.has(href))
  const secondary = findSecondaryImages(others, images, products, summary)
  const results = [
    await scanProducts(products, files, summary, findSidecars),
    await scanImages([...plain, ...secondary], files, summary, findSidecars),
  ]
  // OPERA's products have their metadata in X.h5, beside images such as X_VV.tif.
  const productStems = new Set([...inProducts].map((href) => href.replace(/_[^_/]*$/, '')))
  const cubeFiles = cubes.filter(({ format, root }) => {
    if (format.folderMarkers || isHidden(root)) return false
    if (!productStems.has(root.replace(/\.\w+$/, ''))) return true
    summary.add(`${format.name} files that were skipped because they belong to a product of images`, root)
    return false
  })
  const series = await scanCubeFiles(cubeFiles, files, summary)
  const unread = others.filter((href) => isUnreadRaster(href) && !isHidden(href))
  const converted = await scanConverted(unread, files, summary, convert)
  yield* [...results, series, converted].flatMap((result) => result.errors)
  const scenes = [...results.flatMap((result) => result.scenes), ...series.scenes, ...converted.scenes]
  const hasOthers = hasStac || cubes.some(({ format }) => format.folderMarkers)
  const assigned = await assignCollections(scenes, home, findScanned, hasOthers)
  const kept = new Set(assigned.map(([, scene]) => scene))
  for (const scene of scenes) if (!kept.has(scene)) summary.add(IN_VRT, scene.href)
  for (const [collection, scene] of assigned) {
    if ('records' in scene) {
      yield* scene.records(collection)
      continue
    }
    const { ids, href, load, inVrt } = scene
    if (inVrt) summary.add('Sources of a VRT that stay scenes, because they were catalogued before it', href)
    if (collection !== home)
      summary.add(`Scenes with other bands, which go into the collection ${collection}`, ids[0])
    yield { at: href, document: { ...(await load()), collection } }
  }
  for (const cube of cubes) {
    if (isHidden(cube.root)) summary.add('Hidden files that were skipped', cube.root)
    else if (cube.format.folderMarkers) yield* scanCube(cube, files, summary)
  }
  for (const href of others) {
    const isApplied = isExternalMask(href) && images.has(href.slice(0, -4))
    const reason = !images.has(href) && !isApplied && skipReason(href)
    if (reason) summary.add(reason, href)
  }
  for (const note of summary.lines) yield { note }
  for (const skipped of summary.skipped) yield { skipped }
}

/** The VRTs, and the PNG and JPEG images that are not previews of a product or of another image. */
function findSecondaryImages(
  hrefs: readonly string[],
  images: ReadonlySet<string>,
  products: readonly FoundProduct[],
  summary: Summary,
): string[] {
  const stemOf = (href: string) => href.replace(/\.\w+$/, '')
  const stems = new Set([...images].map(stemOf))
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
    const format = !isHidden(href) && findSecondaryFormat(href)
    if (!format || format === vrt) return format
    const isPreview = stems.has(stemOf(href)) || isOfProduct(href)
    if (isPreview)
      summary.add('PNG and JPEG images that were skipped as previews of the imagery beside them', href)
    return !isPreview
  })
}

function skipReason(href: string): string | undefined {
  if (isHidden(href)) return findFormat({ href }) && 'Hidden files that were skipped'
  if (findFormat({ href })) return 'Files that were skipped because they have a copy in a faster format'
  if (isArchive(href)) return 'Archives inside archives, which must be unpacked first'
  if (/\.(tar\.\w+|tgz|7z|rar)$/i.test(href))
    return 'Archives other than .zip and plain .tar, which must be unpacked first'
  if (isExternalMask(href))
    return 'Masks that are not applied, because their image is missing or a STAC file describes it'
  return undefined
}
