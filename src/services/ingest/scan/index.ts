import type { FileEntry } from '../../../engine/files.js'
import type { Found, SourceFiles } from '../../catalog/index.js'
import { TIFF_EXTENSION } from '../geotiff.js'
import { scanGeoTiffs } from './geotiffs.js'
import { isHidden } from './paths.js'
import { findStores, scanStore } from './stores.js'
import { Summary } from './summary.js'

const OTHER_RASTER = /\.(jp2|j2k|nc4?|hdf[45]?|h5|grib2?|grb2?|img|vrt|ecw|sid|asc|hgt|zarr\.zip)$/i

/** Describes GeoTIFFs and Zarr stores in STAC, and ends with a summary of what it assumed. */
export async function* scanImagery(
  entries: FileEntry[],
  files: SourceFiles,
  home: string,
): AsyncGenerator<Found | { note: string }> {
  const summary = new Summary()
  const { stores, others } = findStores(entries.toSorted((a, b) => (a.href < b.href ? -1 : 1)))
  const hrefs = others.map(({ href }) => href).filter((href) => !isHidden(href))
  yield* scanGeoTiffs(
    hrefs.filter((href) => TIFF_EXTENSION.test(href)),
    home,
    files,
    summary,
  )
  for (const store of stores.filter(({ root }) => !isHidden(root))) yield* scanStore(store, files, summary)

  for (const href of hrefs) {
    if (OTHER_RASTER.test(href))
      summary.add('Files in other formats, to be converted with gdal_translate -of COG', href)
    if (/\.tiff?\.msk$/i.test(href))
      summary.add('Masks that are not applied until gdal_translate -of COG puts them in their files', href)
  }
  const imagery = [
    ...stores.map(({ root }) => root),
    ...others.map(({ href }) => href).filter((href) => TIFF_EXTENSION.test(href)),
  ]
  for (const href of imagery.filter(isHidden)) summary.add('Hidden files that were passed over', href)
  for (const note of summary.lines) yield { note }
}
