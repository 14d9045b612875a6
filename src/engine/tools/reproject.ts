import type { Crs } from '../geo/crs.js'
import { areaOfPolygons, bboxOf } from '../geo/geometry.js'
import type { Grid } from '../geo/grid.js'
import { outlineOf, periodOf, reprojectArea } from '../geo/reproject.js'
import type { Resampling } from '../raster/warp.js'
import { type Image, warp } from './image.js'

export function reproject(image: Image, crs: Crs, resolution: number | undefined, kernel: Resampling): Image {
  return warp(image, gridIn(crs, image.grid, resolution), { upsampling: kernel, downsampling: kernel })
}

/** As gdalwarp chooses it: square pixels, by default as many along the diagonal as before. */
function gridIn(crs: Crs, source: Grid, resolution: number | undefined): Grid {
  const [west, low, east, high] = bboxOf(
    reprojectArea(areaOfPolygons([[outlineOf(source)]]), source.crs, crs),
  )
  // Mercator never reaches the poles.
  const limit = (periodOf(crs) ?? Infinity) / 2
  const [south, north] = [Math.max(low, -limit), Math.min(high, limit)]
  const size =
    resolution ??
    diagonalOf(source, crs, Math.hypot(east - west, north - south)) / Math.hypot(source.width, source.height)
  const count = (length: number) => Math.max(Math.round(length / size), 1)
  return {
    crs,
    width: count(east - west),
    height: count(north - south),
    transform: [size, 0, west, 0, -size, north],
  }
}

/** The distance between opposite corners, unless they fall together, as around a pole. */
function diagonalOf(source: Grid, crs: Crs, ofBox: number): number {
  const [first, , opposite] = outlineOf(source)
  const line = reprojectArea(areaOfPolygons([[[first!, opposite!, first!]]]), source.crs, crs)
  const [west, south, east, north] = bboxOf(line)
  const diagonal = Math.hypot(east - west, north - south)
  return diagonal > ofBox / 2 && diagonal < ofBox ? diagonal : ofBox
}
