// The position of a source grid on a target grid, computed without reading pixels.
import { apply, invert, type Point } from '../../geo/affine.js'
import { type Projection, periodOf, projection, unitInMetres } from '../../geo/crs.js'
import { bboxOfPoints } from '../../geo/geometry.js'
import {
  boundsOf,
  enclose,
  type Grid,
  outlineOf,
  overlap,
  type Window,
  wholeOf,
  windowAround,
} from '../../geo/grid.js'
import { projectRing, shiftsOnto } from '../../geo/reproject.js'

/** A larger source may contain a singularity of the target's projection, and then its outline does not bound it. */
const LOCAL_METRES = 2_000_000

export interface Alignment {
  /** The part of the target that the source may cover. */
  targetWindow: Window | undefined
  /** Source columns and rows per target pixel. */
  ratio: Point
}

export function align(source: Grid, target: Grid): Alignment {
  const [west, south, east, north] = boundsOf(source)
  const metres = Math.hypot(east - west, north - south) * unitInMetres(source.crs)
  const project = projection(source.crs, target.crs)
  const back = projection(target.crs, source.crs)
  const period = periodOf(target.crs)
  const outline = metres < LOCAL_METRES && projectRing(outlineOf(source), { project, period })
  const whole = wholeOf(target)
  const atShare = (share: number) => apply(target.transform, share * target.width, share * target.height)
  if (!outline)
    return { targetWindow: whole, ratio: ratioAt([0.5, 0.25, 0.75].map(atShare), source, target, back) }

  const toPixels = invert(target.transform)
  const [from, , to] = bboxOfPoints(outline)
  const [left, , right] = boundsOf(target)
  const parts = shiftsOnto(period, from, to, left, right).flatMap((shift) => {
    const box = bboxOfPoints(outline.map(([x, y]) => apply(toPixels, x + shift, y)))
    const margin = 1 + Math.max(box[2] - box[0], box[3] - box[1]) / 1000
    return overlap(windowAround(box, margin), whole) ?? []
  })
  // Measured on the source, so that the tiles of one job all choose the same overview and kernel.
  const places = [0.5, 0.3].map((at) =>
    project(...apply(source.transform, at * source.width, at * source.height)),
  )
  return {
    targetWindow: parts.length > 0 ? parts.reduce(enclose) : undefined,
    ratio: ratioAt(places, source, target, back),
  }
}

/** At the first of these places, in the target's CRS, where it can be measured. */
function ratioAt(places: Point[], source: Grid, target: Grid, project: Projection): Point {
  const [a, b, , d, e] = target.transform
  const toPixels = invert(source.transform)
  const period = periodOf(source.crs)
  const step = 0.01
  for (const [x, y] of places) {
    const [x0, y0] = project(x, y)
    const moved = (dx: number, dy: number): Point => {
      const [x1, y1] = project(x + step * dx, y + step * dy)
      const east = x1 - x0 - (period ? period * Math.round((x1 - x0) / period) : 0)
      return [toPixels[0] * east + toPixels[1] * (y1 - y0), toPixels[3] * east + toPixels[4] * (y1 - y0)]
    }
    const [across, down] = [moved(a, d), moved(b, e)]
    // Rounded, so that an exact ratio such as 2 is not lost to floating-point error.
    const along = (axis: 0 | 1) => Number((Math.hypot(across[axis], down[axis]) / step).toPrecision(5))
    if (Number.isFinite(along(0) + along(1))) return [along(0), along(1)]
  }
  return [1, 1]
}

/** The target's origin in the source's pixels, if the pixels of the two grids coincide exactly. */
export function wholePixelOffset(source: Grid, target: Grid): Point | undefined {
  if (source.crs !== target.crs) return undefined
  const toPixels = invert(source.transform)
  const at = (column: number, row: number) => apply(toPixels, ...apply(target.transform, column, row))
  const [left, top] = at(0, 0).map(Math.round) as Point
  const matches = (column: number, row: number) => {
    const [x, y] = at(column, row)
    return Math.hypot(x - column - left, y - row - top) < 1e-5
  }
  const [west, , east] = boundsOf(source)
  const [from, , to] = boundsOf(target)
  const inset = (to - from) / target.width / 2
  const shifts = shiftsOnto(periodOf(source.crs), from + inset, to - inset, west, east)
  if (shifts.some((shift) => shift !== 0)) return undefined
  return matches(0, 0) && matches(target.width, 0) && matches(0, target.height) ? [left, top] : undefined
}
