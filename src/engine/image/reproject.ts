import { type Crs, periodOf, projection } from '../geo/crs.js'
import { boundsIn } from '../geo/extent.js'
import { bboxOfPoints } from '../geo/geometry.js'
import { type Grid, outlineOf } from '../geo/grid.js'
import { projectRing } from '../geo/reproject.js'
import type { Raster } from '../raster/raster.js'
import { allocate } from '../raster/samples.js'
import { type Resampling, Warper, type WarpOptions } from '../raster/warp/warper.js'
import { castToDataType, type Image, mapImage } from './image.js'
import { ItemImage } from './item-image.js'
import { pixelsOf } from './masks.js'

/** Resamples an image onto the warper's grid. Interpolated values are rounded to the image's type. */
export function warp(image: Image, warper: Warper, kernel: Resampling = 'nearest', overviews = false): Image {
  const options = { upsampling: kernel, downsampling: kernel, overviews }
  if (kernel === 'nearest' && image.onGrid) return image.onGrid(warper, options)
  const warped = image instanceof ItemImage ? image.onGrid(warper, options) : resample(image, warper, options)
  return {
    ...mapImage(warped, image, (planes) => planes.map((plane, b) => castToDataType(plane, image, b))),
    onGrid: (other) => warp(image, other, kernel, overviews),
  }
}

function resample(image: Image, warper: Warper, options: WarpOptions): Image {
  const { grid, dataType, nodata, bands } = image
  const empty = (pixels: number) => ({ values: allocate(dataType, pixels), mask: new Uint8Array(pixels) })
  const raster: Raster = {
    href: '',
    bands: bands.map(() => ({ dataType })),
    levels: [grid],
    read: async (_level, window) =>
      (await image.read(window)) ?? Array(bands.length).fill(empty(pixelsOf(window))),
    bytesToRead: async () => 0,
  }
  const view = warper.view(raster, options)
  const all = bands.map((_, index) => ({ index }))
  return { grid: warper.target, dataType, nodata, bands, read: (window) => view.read(window, all) }
}

export function reproject(image: Image, crs: Crs, resolution: number | undefined, kernel: Resampling): Image {
  return warp(image, new Warper(gridIn(crs, image.grid, resolution)), kernel)
}

/** As gdalwarp chooses it: square pixels, by default as many along the diagonal as before. */
function gridIn(crs: Crs, source: Grid, resolution: number | undefined): Grid {
  const [west, low, east, high] = boundsIn(crs, source)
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

/** The distance between opposite corners, unless they coincide, as they can around a pole, or lie in space. */
function diagonalOf(source: Grid, crs: Crs, ofBox: number): number {
  const [first, , opposite] = outlineOf(source)
  const how = { project: projection(source.crs, crs), period: periodOf(crs) }
  const line = projectRing([first!, opposite!, first!], how)
  if (!line) return ofBox
  const [west, south, east, north] = bboxOfPoints(line)
  const diagonal = Math.hypot(east - west, north - south)
  return diagonal > ofBox / 2 && diagonal < ofBox ? diagonal : ofBox
}
