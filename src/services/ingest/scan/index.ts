import { isArchive } from '../../../archive-paths.js'
import type { FileEntry } from '../../../engine/files.js'
import {
  findFormat,
  isExternalMask,
  isUnreadRaster,
  preferredFiles,
} from '../../../engine/formats/registry.js'
import { findProducts } from '../../../engine/products/readers/index.js'
import type { FindScanned, ImportRecord, SourceFiles } from '../../catalog/index.js'
import { listArchives } from './archives.js'
import { assignCollections } from './collections.js'
import { scanCubeFiles } from './cube-files.js'
import { findCubes, scanCube } from './cubes.js'
import { scanImages } from './images.js'
import { isHidden } from './paths.js'
import { scanProducts } from './products.js'
import { Summary } from './summary.js'

/** Describes rasters in STAC, and ends with a summary of what it assumed. */
export async function* scanImagery(
  given: FileEntry[],
  files: SourceFiles,
  home: string,
  findScanned?: FindScanned,
  hasStac?: boolean,
): AsyncGenerator<ImportRecord | { note: string }> {
  const summary = new Summary()
  const { entries, errors } = await listArchives(given, files, summary)
  yield* errors
  const { cubes, others } = findCubes(entries.toSorted((a, b) => (a.href < b.href ? -1 : 1)))
  const images = new Set(preferredFiles(others.filter((href) => !isHidden(href))))
  const products = findProducts(others, [...images])
  const inProducts = new Set(products.flatMap((product) => [...product.images.values(), ...product.unused]))
  const results = [
    await scanProducts(products, files, summary),
    await scanImages(
      [...images].filter((href) => !inProducts.has(href)),
      files,
      summary,
    ),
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
  yield* [...results, series].flatMap((result) => result.errors)
  const scenes = [...results.flatMap((result) => result.scenes), ...series.scenes]
  for (const [collection, scene] of await assignCollections(scenes, home, findScanned, hasStac)) {
    if ('records' in scene) {
      yield* scene.records(collection)
      continue
    }
    const { ids, href, load } = scene
    if (collection !== home)
      summary.add(`Scenes with other bands, which go into the collection ${collection}`, ids[0])
    yield { at: href, document: { ...(await load()), collection } }
  }
  for (const cube of cubes) {
    if (isHidden(cube.root)) summary.add('Hidden files that were skipped', cube.root)
    else if (cube.format.folderMarkers) yield* scanCube(cube, files, summary)
  }
  for (const href of others) {
    const reason = !images.has(href) && skipReason(href)
    if (reason) summary.add(reason, href)
  }
  for (const note of summary.lines) yield { note }
}

function skipReason(href: string): string | undefined {
  if (isHidden(href)) return findFormat({ href }) && 'Hidden files that were skipped'
  if (findFormat({ href })) return 'Files that were skipped because they have a copy in a faster format'
  if (isUnreadRaster(href)) return 'Files in other formats, to be converted with gdal_translate -of COG'
  if (isArchive(href)) return 'Archives inside archives, which must be unpacked first'
  if (/\.(tar\.\w+|tgz|7z|rar)$/i.test(href))
    return 'Archives other than .zip and plain .tar, which must be unpacked first'
  if (isExternalMask(href))
    return 'Masks that are not applied until gdal_translate -of COG puts them in their files'
  return undefined
}
