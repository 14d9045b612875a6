// Which pixels of a source a window of a VRT needs, and how they are resampled to it.
import { unreadable } from '../../../errors.js'
import type { Point } from '../../geo/affine.js'
import { blocksOf, overlap, type Window } from '../../geo/grid.js'
import { samplesLike } from '../../raster/blocks.js'
import type { Plane } from '../../raster/raster.js'
import { allocate, isFloat } from '../../raster/samples.js'
import { maskNodata, withNaN } from '../../raster/validity.js'
import { plainKernelOf } from '../../raster/warp/kernels.js'
import type { OpenImage } from '../image-file.js'
import type { Size } from '../image-reader.js'
import { centreAverage } from './centre-average.js'
import type { Rectangle, VrtSource } from './document.js'
import { storer } from './values.js'

/** A window that needs more source pixels than this is read in parts. */
const MAX_SOURCE_PIXELS = 4 << 20
/** For one block of a request. A small VRT can shrink a huge source. */
const MAX_SOURCE_PIXELS_IN_ALL = 2 ** 30
/** GDAL's tolerance for an edge that is meant to be on a pixel's border. */
const EDGE_TOLERANCE = 1e-3
const SIDES = ['width', 'height'] as const

/** A pixel's border at `target` in the VRT's level is at `origin + target × step` in the source's level. */
interface Axis {
  origin: number
  step: number
}

/** Pixels of one level of a VRT, and those of the source that they are made from. */
export interface Piece {
  target: Window
  level: number
  window: Window
  axes: [Axis, Axis]
}

/** The pixels that a rectangle touches, in a level whose pixels are `factors` times as large. */
export function windowUnder(rectangle: Rectangle, factors: Point): Window {
  const [[left, right], [top, bottom]] = rectangle.map(({ start, length }, axis) => [
    Math.floor(start / factors[axis]! + EDGE_TOLERANCE),
    Math.ceil((start + length) / factors[axis]! - EDGE_TOLERANCE),
  ]) as [Point, Point]
  return { left, top, width: right - left, height: bottom - top }
}

export function windowsOf(
  { windows }: VrtSource,
  { width, height }: Size,
): { from: Rectangle; to: Rectangle } {
  const whole = [width, height].map((length) => ({ start: 0, length })) as Rectangle
  return windows ?? { from: whole, to: whole }
}

/** Empty if the source has no pixels in the window. */
export function planPieces(source: VrtSource, image: OpenImage, factors: Point, wanted: Window): Piece[] {
  const { levels } = image.described
  const [full] = levels
  const { from, to } = windowsOf(source, full)
  const ratios = [0, 1].map((axis) => from[axis]!.length / to[axis]!.length) as Point
  // A SrcRect may reach past the edges of its file.
  const covered = from.map(({ start, length }, axis) => {
    const [first, end] = [Math.max(start, 0), Math.min(start + length, full[SIDES[axis]!])]
    return { start: to[axis]!.start + (first - start) / ratios[axis]!, length: (end - first) / ratios[axis]! }
  }) as Rectangle
  const target = covered.every(({ length }) => length > 0) && overlap(windowUnder(covered, factors), wanted)
  if (!target) return []

  // As in GDAL, the nearest neighbour may come from an overview that is a little too coarse, and a plain mean from none.
  const reduction =
    source.resampling === 'centreAverage' && factors[0] === 1
      ? 1
      : Math.min(ratios[0] * factors[0], ratios[1] * factors[1])
  const limit = reduction * (source.resampling === 'nearest' ? 1.2 : 1.01)
  const level = Math.max(
    levels.findLastIndex(({ width }) => full.width / width < limit),
    0,
  )
  const size = levels[level]!
  const axes = SIDES.map((side, axis): Axis => {
    const shrink = size[side] / full[side]
    const origin = from[axis]!.start - to[axis]!.start * ratios[axis]!
    return { origin: origin * shrink, step: ratios[axis]! * factors[axis]! * shrink }
  }) as Piece['axes']
  const margin = kernelFor(source, axes)?.margin ?? [0, 0]

  function split(part: Window): Piece[] {
    const [left, width] = rangeUnder(axes[0], part.left, part.width, margin[0], size.width)
    const [top, height] = rangeUnder(axes[1], part.top, part.height, margin[1], size.height)
    if (width * height > MAX_SOURCE_PIXELS_IN_ALL) {
      throw unreadable(
        `A VRT needs more than the limit of ${MAX_SOURCE_PIXELS_IN_ALL} pixels of ${source.fileName} for one block. Add overviews to that file, or request a smaller area.`,
      )
    }
    if (width * height <= MAX_SOURCE_PIXELS || part.width * part.height === 1)
      return [{ target: part, level, window: { left, top, width, height }, axes }]
    return [...blocksOf(part, Math.ceil(part.width / 2), Math.ceil(part.height / 2))].flatMap(split)
  }
  return split(target)
}

const centreOf = ({ origin, step }: Axis, pixel: number): number => origin + (pixel + 0.5) * step

const nearestPixel = (axis: Axis, pixel: number, first: number, count: number): number =>
  Math.min(Math.max(Math.floor(centreOf(axis, pixel) + 1e-9), first), first + count - 1)

function rangeUnder(axis: Axis, start: number, count: number, margin: number, side: number): Point {
  const first = Math.max(nearestPixel(axis, start, 0, side) - margin, 0)
  return [first, Math.min(nearestPixel(axis, start + count - 1, 0, side) + margin + 1, side) - first]
}

const hasSameSize = (axes: Piece['axes']) => axes.every(({ step }) => Math.abs(step - 1) < 1e-9)

function kernelFor({ resampling }: VrtSource, axes: Piece['axes']) {
  const isAligned = ({ origin }: Axis) => Math.abs(origin - Math.round(origin)) < EDGE_TOLERANCE
  if (resampling === 'nearest' || (hasSameSize(axes) && axes.every(isAligned))) return undefined
  const ratio: Point = [axes[0].step, axes[1].step]
  return resampling === 'centreAverage' ? centreAverage(ratio) : plainKernelOf(resampling, ratio)
}

/** Whether the source's mask and no-data value matter. They may be in its sidecars. */
export const needsValidity = ({ isMask, usesMask, resampling }: VrtSource): boolean =>
  isMask || Boolean(usesMask) || resampling !== 'nearest'

/** The source's values over `piece.target`. If `needsValidity`, the mask is that of the source. */
export async function readPiece(source: VrtSource, image: OpenImage, piece: Piece): Promise<Plane> {
  const { target, level, window, axes } = piece
  const [stored] = (await image.read(level, window, [source.band])) as [Plane]
  const { nodata, dataType } = image.described.bands[source.band]!
  let plane = needsValidity(source) ? maskNodata(stored, nodata) : { values: stored.values }
  if (source.isMask)
    plane = {
      mask: plane.mask,
      values: plane.mask?.map((shown) => 255 * shown) ?? new Uint8Array(plane.values.length).fill(255),
    }

  const kernel = kernelFor(source, axes)
  if (!kernel) {
    const isCopy = hasSameSize(axes) && window.width === target.width && window.height === target.height
    return isCopy ? plane : pickNearest(plane, piece)
  }
  const length = target.width * target.height
  const [columns, rows, blended] = [
    new Float64Array(length),
    new Float64Array(length),
    new Float64Array(length),
  ]
  const inside = (at: number, first: number, count: number) =>
    Math.min(Math.max(at, first), first + count - 1e-6)
  for (let i = 0; i < length; i++) {
    columns[i] = inside(centreOf(axes[0], target.left + (i % target.width)), window.left, window.width)
    rows[i] = inside(centreOf(axes[1], target.top + Math.floor(i / target.width)), window.top, window.height)
  }
  kernel.run({ samples: withNaN(plane, source.nodata), window, columns, rows }, blended)
  // As in GDAL, the result has the source's type, except for a plain mean.
  const type = source.resampling === 'centreAverage' ? 'float64' : source.isMask ? 'uint8' : dataType
  const [values, store] = [allocate(type, length), storer(type)]
  const missing = source.nodata ?? nodata ?? (isFloat(dataType) ? Number.NaN : 0)
  for (let i = 0; i < length; i++) values[i] = store(Number.isNaN(blended[i]) ? missing : blended[i]!)
  return { values, mask: maskNodata({ values: blended }).mask }
}

function pickNearest({ values, mask }: Plane, { target, window, axes }: Piece): Plane {
  const { width, height } = target
  const columns = Int32Array.from(
    { length: width },
    (_, x) => nearestPixel(axes[0], target.left + x, window.left, window.width) - window.left,
  )
  function pick<T extends Plane['values']>(from: T): T {
    const picked = samplesLike(from, width * height)
    for (let y = 0, to = 0; y < height; y++) {
      const row =
        (nearestPixel(axes[1], target.top + y, window.top, window.height) - window.top) * window.width
      for (let x = 0; x < width; x++) picked[to++] = from[row + columns[x]!]!
    }
    return picked as T
  }
  return { values: pick(values), mask: mask && pick(mask) }
}
