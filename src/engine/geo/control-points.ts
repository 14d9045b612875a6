// Places an image by its ground control points: an affine transform that fits them, and a spline for what is left.
import { createHash } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import { type Affine, apply, between, invert, type Point, scale } from './affine.js'
import { type Crs, isGeographic, type Projection, periodOf, projection, WGS84 } from './crs.js'
import { bboxOfPoints, type Ring, ringOfBbox } from './geometry.js'
import type { Bbox, Grid } from './grid.js'
import { fitAffine, type PointPair, ThinPlateSpline } from './thin-plate-spline.js'

/** Fitting this many takes a few seconds. Sentinel-1 has 200 to 1,000. */
export const MAX_CONTROL_POINTS = 2000
/** Beyond this latitude, meridians converge too fast to interpolate in degrees. */
const POLAR_LATITUDE = 70
const POLAR_STEREOGRAPHIC = { north: 'EPSG:3995', south: 'EPSG:3031' }
const OUTLINE_STEPS = 20

/** A column and a row, from the image's corner, and their coordinates in a CRS. */
export type ControlPoint = PointPair

export interface ControlPointModel {
  /** Equal for images that are placed alike, such as the bands of a scene. */
  key: string
  /** The image's pixels under the affine transform, which places them only roughly. */
  approximate: Grid
  /** From a true position to that of the same pixel in `approximate`. Both are in its CRS. */
  toApproximate: Projection
  /** A north-up grid around the image, with pixels of the same area. */
  rectified: Grid
  /** The true edge of the image. */
  outline: Ring
  /** The columns and rows that the points span. */
  span: Bbox
}

/** The message completes "x.tif has control points that …". */
export class UnusableControlPoints extends Error {}

const MODELS = new LRUCache<string, ControlPointModel>({ max: 256 })

export function controlPointModel(
  points: readonly ControlPoint[],
  crs: Crs,
  { width, height }: Pick<Grid, 'width' | 'height'>,
): ControlPointModel {
  const numbers = Float64Array.from([width, height, ...points.flat()])
  if (!numbers.every(Number.isFinite)) throw new UnusableControlPoints('are not all numbers')
  const key = createHash('sha256').update(crs).update(numbers).digest('base64')
  const model = MODELS.get(key) ?? { key, ...fitModel(distinct(points), crs, width, height) }
  MODELS.set(key, model)
  return model
}

function distinct(points: readonly ControlPoint[]): ControlPoint[] {
  const unique = [...new Map(points.map((point) => [point.join(), point])).values()]
  if (new Set(unique.map(([column, row]) => `${column} ${row}`)).size < unique.length)
    throw new UnusableControlPoints('give one pixel two positions')
  return unique
}

function fitModel(points: ControlPoint[], given: Crs, width: number, height: number) {
  // The spline works in shares of the image's longer side.
  const side = Math.max(width, height)
  const scaled = points.map(([column, row, x, y]): PointPair => [column / side, row / side, x, y])
  const fits = planesFor(scaled, given).flatMap(fitPlane)
  // Of planes that fit equally well, the first is used.
  const best = fits.find(({ error }) => fits.every((other) => error <= other.error + 1e-6))
  const spline = best && ThinPlateSpline.through(best.residual)
  if (!best || !spline) throw new UnusableControlPoints('lie on one line')
  for (const [x, y, u, v] of best.residual) {
    const [foundX, foundY] = spline.inverse(u, v)
    if (!(Math.hypot(foundX - x, foundY - y) * side < 0.5))
      throw new UnusableControlPoints('fold the image over itself')
  }

  const { crs, affine } = best
  const [toShares, period] = [invert(affine), periodOf(crs)]
  const [centre] = apply(affine, width / side / 2, height / side / 2)
  const outline = edgeOf(width / side, height / side).map(([x, y]) => apply(affine, ...spline.forward(x, y)))
  const transform = scale(affine, 1 / side, 1 / side)
  return {
    approximate: { crs, transform, width, height },
    toApproximate(x: number, y: number): Point {
      const near = period ? x + period * Math.round((centre - x) / period) : x
      return apply(affine, ...spline.inverse(...apply(toShares, near, y)))
    },
    rectified: gridAround(outline, crs, transform),
    outline,
    span: bboxOfPoints(points.map(([column, row]) => [column, row])),
  }
}

interface Plane {
  crs: Crs
  pairs: PointPair[]
}

/** The points as given, continued across the antimeridian, and seen from above a pole. */
function planesFor(pairs: PointPair[], crs: Crs): Plane[] {
  const moved = (move: Projection) => pairs.map(([x, y, u, v]): PointPair => [x, y, ...move(u, v)])
  const boxOf = (all: PointPair[]) => bboxOfPoints(all.map(([, , u, v]) => [u, v]))
  const planes = [{ crs, pairs }]
  const period = periodOf(crs)
  if (period && boxOf(pairs)[2] - boxOf(pairs)[0] > period / 2) {
    const middle = (boxOf(pairs)[0] + boxOf(pairs)[2]) / 2
    const continued = moved((x, y) => [x < middle ? x + period : x, y])
    const [west, , east] = boxOf(continued)
    // Four corners fit either way. As for polygons, they cross if the image is then at most 10° wide.
    planes.splice(east - west <= period / 36 ? 0 : 1, 0, { crs, pairs: continued })
  }
  if (!isGeographic(crs)) return planes
  const [, south, , north] = boxOf(moved(projection(crs, WGS84)))
  if (Math.max(north, -south) > POLAR_LATITUDE && south * north > 0) {
    const polar = POLAR_STEREOGRAPHIC[north > 0 ? 'north' : 'south']
    planes.push({ crs: polar, pairs: moved(projection(crs, polar)) })
  }
  return planes
}

/** `residual` pairs each point's pixel with the one that the affine transform has at its position. */
function fitPlane({ crs, pairs }: Plane) {
  const affine = fitAffine(pairs)
  if (!affine) return []
  const [a, b, , d, e] = affine
  if (!(Math.abs(a * e - b * d) > 1e-9 * (a * a + b * b + d * d + e * e))) return []
  const toShares = invert(affine)
  const residual = pairs.map(([x, y, u, v]): PointPair => [x, y, ...apply(toShares, u, v)])
  const error = Math.max(...residual.map(([x, y, u, v]) => Math.hypot(u - x, v - y)))
  return Number.isFinite(error) ? [{ crs, affine, residual, error }] : []
}

function edgeOf(width: number, height: number): Ring {
  const corners = ringOfBbox([0, 0, width, height])
  const points = corners
    .slice(1)
    .flatMap((end, i) =>
      Array.from({ length: OUTLINE_STEPS }, (_, step) => between(corners[i]!, end, step / OUTLINE_STEPS)),
    )
  return [...points, points[0]!]
}

function gridAround(outline: Ring, crs: Crs, [a, b, , d, e]: Affine): Grid {
  const [west, south, east, north] = bboxOfPoints(outline)
  const size = Math.sqrt(Math.abs(a * e - b * d))
  const count = (length: number) => Math.max(Math.ceil(length / size - 1e-6), 1)
  return {
    crs,
    width: count(east - west),
    height: count(north - south),
    transform: [size, 0, west, 0, -size, north],
  }
}
