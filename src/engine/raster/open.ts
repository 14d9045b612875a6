import type { Files } from '../files.js'
import type { RasterCache } from './cache.js'
import type { OpenRaster } from './raster.js'
import { openTiff } from './tiff/reader.js'
import { openZarr } from './zarr/reader.js'

export { RasterCache } from './cache.js'

/** Each reader calls `files.open`, the access check, before it looks in the cache. */
export function rasterOpener(files: Files, cache: RasterCache): OpenRaster {
  return (ref) => (ref.timeIndex === undefined ? openTiff : openZarr)(files, cache, ref)
}
