import { apply, invert, type Point, translate } from '../../geo/affine.js'
import { bboxOfPoints, polygonsOf } from '../../geo/geometry.js'
import { type Bbox, type Grid, overlap, subgrid, type Window, wholeOf } from '../../geo/grid.js'
import { outlineIn } from '../../geo/reproject.js'
import { type Resampling, Warper } from '../../raster/warp/warper.js'
import type { Image } from '../image.js'
import { warp } from '../reproject.js'
import { readIntensity, standardised } from './intensity.js'
import { shiftBetween } from './phase.js'
import { matchingScore } from './score.js'

export const ALIGNED_SCORE = 0.8
export const LEAST_IMPROVEMENT = 0.001
/** The shift is measured on a square this large at most, in the middle of the overlap. */
const LARGEST_SIDE = 1024
const SMALLEST_SIDE = 32

export type Registration =
  | { outcome: 'aligned'; before: number }
  | { outcome: 'shifted' | 'unimproved'; before: number; after: number; shift: Point }
  | { outcome: 'incomparable' }

/** Finds the shift, right and down in the anchor's pixels, that aligns an image with it. */
export async function register(anchor: Image, target: Image): Promise<Registration> {
  const common = overlap(windowIn(anchor.grid, target.grid), wholeOf(anchor.grid))
  if (!common || Math.min(common.width, common.height) < SMALLEST_SIDE) return { outcome: 'incomparable' }
  const window = middleOf(common)
  const reference = await readIntensity(anchor, window)
  const pairAt = async (shift: Point) =>
    standardised(reference, await readIntensity(sample(target, anchor.grid, shift, 'cubic'), window))

  const unmoved = await pairAt([0, 0])
  if (!unmoved) return { outcome: 'incomparable' }
  const before = matchingScore(...unmoved)
  if (before > ALIGNED_SCORE) return { outcome: 'aligned', before }
  const shift = shiftBetween(...unmoved)
  const moved = await pairAt(shift)
  const after = moved ? matchingScore(...moved) : 0
  return { outcome: after - before < LEAST_IMPROVEMENT ? 'unimproved' : 'shifted', before, after, shift }
}

/** The whole image, moved by a shift, on pixels that coincide with the anchor's. */
export function alignTo(anchor: Grid, image: Image, shift: Point, kernel: Resampling): Image {
  const { left, top, ...size } = windowIn(anchor, image.grid)
  const window = { left: left + Math.round(shift[0]), top: top + Math.round(shift[1]), ...size }
  return sample(image, subgrid(anchor, window), shift, kernel)
}

function sample(image: Image, grid: Grid, [right, down]: Point, kernel: Resampling): Image {
  const source = { ...grid, transform: translate(grid.transform, -right, -down) }
  const warped = warp(image, new Warper(source), kernel)
  const { dataType, nodata, bands } = image
  return { grid, dataType, nodata, bands, read: (window) => warped.read(window) }
}

/** The pixels of `frame`, which may be beyond its edges, that another grid covers. */
function windowIn(frame: Grid, other: Grid): Window {
  const toPixels = invert(frame.transform)
  const outline = polygonsOf(outlineIn(frame.crs, other)).flat(2)
  const box = bboxOfPoints(outline.map(([x, y]) => apply(toPixels, x, y)))
  const [left, top, right, bottom] = box.map(Math.round) as Bbox
  return { left, top, width: Math.max(right - left, 1), height: Math.max(bottom - top, 1) }
}

function middleOf({ left, top, width, height }: Window): Window {
  const size = { width: Math.min(width, LARGEST_SIDE), height: Math.min(height, LARGEST_SIDE) }
  return { left: left + ((width - size.width) >> 1), top: top + ((height - size.height) >> 1), ...size }
}
