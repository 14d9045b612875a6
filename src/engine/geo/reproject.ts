import { badRequest } from '../../errors.js'
import type { Point } from './affine.js'
import { type Crs, isGeographic, type Projection, projection, WGS84 } from './crs.js'
import {
  areaOfPolygons,
  bboxOf,
  bboxOfPoints,
  clipPolygons,
  type Polygonal,
  polygonsOf,
  type Ring,
  rewind,
  ringOfBbox,
} from './geometry.js'
import { type Bbox, type Grid, outlineOf } from './grid.js'
import { union } from './overlay.js'

export const EQUATOR_METRES = 2 * Math.PI * 6_378_137
/** How far a projected edge may deviate from the true curve, as a share of its length. */
const RELATIVE_TOLERANCE = 1e-4
const MAX_HALVINGS = 12
const MAX_UNION_VERTICES = 1000

/** The width of the world, in a CRS whose x axis wraps around. */
export function periodOf(crs: Crs): number | undefined {
  if (isGeographic(crs)) return 360
  return crs === 'EPSG:3857' || crs === 'EPSG:3395' ? EQUATOR_METRES : undefined
}

/** The multiples of the period that move the span `from`..`to` onto some of `low`..`high`. */
export function shiftsOnto(period: number | undefined, from: number, to: number, low: number, high: number) {
  if (!period) return [0]
  const first = Math.ceil((low - to) / period)
  const count = Math.min(Math.floor((high - from) / period) - first + 1, 8)
  return Array.from({ length: count }, (_, i) => (first + i) * period)
}

export interface RingProjection {
  project: Projection
  period: number | undefined
  /** In the units of the target CRS. */
  tolerance?: number
}

/**
 * Adds vertices until the edges follow their true curves, and keeps x continuous across the antimeridian.
 * Gives undefined if part of the ring is outside the target's valid area.
 */
export function projectRing(ring: Ring, { project, period, tolerance }: RingProjection): Ring | undefined {
  const path: Ring = [project(ring[0]![0], ring[0]![1])]

  function near([x, y]: Point, [previous]: Point): Point {
    const point = project(x, y)
    if (period) point[0] += period * Math.round((previous - point[0]) / period)
    return point
  }
  function follow(a: Point, b: Point, depth: number, allowed?: number): boolean {
    const start = path.at(-1)!
    // A curve shaped like an S passes through the middle of its chord, so a quarter is tried too.
    const quarter = near(between(a, b, 0.25), start)
    const middle = near(between(a, b, 0.5), quarter)
    const end = near(b, middle)
    const error = Math.max(
      distance(quarter, between(start, end, 0.25)),
      distance(middle, between(start, end, 0.5)),
    )
    if (Number.isNaN(error)) return false
    const limit = allowed ?? RELATIVE_TOLERANCE * (distance(start, middle) + distance(middle, end))
    if (error <= limit + 1e-9 || depth === MAX_HALVINGS) return path.push(end) > 0
    const half = between(a, b, 0.5)
    return follow(a, half, depth + 1, limit) && follow(half, b, depth + 1, limit)
  }

  if (!ring.slice(1).every((point, i) => follow(ring[i]!, point, 0, tolerance))) return undefined
  const [first, last] = [path[0]!, path.at(-1)!]
  if (!period || Math.abs(last[0] - first[0]) < period / 2) return path.with(-1, first)
  // A ring that circles the Earth encloses a pole.
  const pole = Math.sign(path.reduce((sum, [, y]) => sum + y, 0)) * (period === 360 ? 90 : period)
  return [...path, [last[0], pole], [first[0], pole], first]
}

const between = (a: Point, b: Point, t: number): Point => [a[0] + t * (b[0] - a[0]), a[1] + t * (b[1] - a[1])]

const distance = (a: Point, b: Point) => Math.hypot(a[0] - b[0], a[1] - b[1])

export const shiftRing = (ring: Ring, shift: number): Ring => ring.map(([x, y]) => [x + shift, y])

function projectPolygons(area: Polygonal, from: Crs, to: Crs): Ring[][] | undefined {
  if (from === to) return polygonsOf(area)
  const how = { project: projection(from, to), period: periodOf(to) }
  const polygons = polygonsOf(area).map((rings) => rings.map((ring) => projectRing(ring, how)))
  if (!polygons.every((rings) => rings.every((ring) => ring !== undefined))) return undefined
  return (polygons as Ring[][]).map(([outer, ...holes]) => {
    const [west, , east] = bboxOfPoints(outer!)
    const onto = (hole: Ring) => shiftsOnto(how.period, hole[0]![0], hole[0]![0], west, east)[0] ?? 0
    return [outer!, ...holes.map((hole) => shiftRing(hole, onto(hole)))]
  })
}

/** A part that crosses the antimeridian stays whole, and reaches beyond it. */
export function reprojectArea(area: Polygonal, from: Crs, to: Crs): Polygonal {
  const polygons = projectPolygons(area, from, to)
  if (!polygons) throw badRequest(`The geometry is outside the valid area of ${to}.`)
  return areaOfPolygons(polygons)
}

/** As GeoJSON requires: cut at the antimeridian, and closed over a pole that it encloses. */
export function toWgs84(area: Polygonal, crs: Crs): Polygonal {
  const polygons = projectPolygons(area, crs, WGS84) ?? [[ringOfBbox(visiblePart(bboxOf(area), crs))]]
  const parts = polygons.flatMap(cutAtAntimeridian)
  if (parts.length === 0) throw badRequest('The geometry covers no part of the Earth. Check its CRS.')
  return areaOfPolygons(parts.map(rewind))
}

export const outlineIn = (crs: Crs, grid: Grid): Polygonal =>
  reprojectArea(areaOfPolygons([[outlineOf(grid)]]), grid.crs, crs)

export const footprintOf = (grid: Grid): Polygonal => toWgs84(areaOfPolygons([[outlineOf(grid)]]), grid.crs)

function cutAtAntimeridian(rings: Ring[]): Ring[][] {
  const [west, south, east, north] = bboxOfPoints(rings[0]!)
  const slack = 1e-7
  if (Math.max(-west, east) <= 180 + slack && Math.max(-south, north) <= 90 + slack) {
    const clamp = (value: number, limit: number) => Math.max(-limit, Math.min(limit, value))
    return [rings.map((ring) => ring.map(([x, y]) => [clamp(x, 180), clamp(y, 90)]))]
  }
  const shifts = shiftsOnto(360, west + slack, east - slack, -180, 180)
  const copies = shifts.map((shift) => rings.map((ring) => shiftRing(ring, shift)))
  const parts = clipPolygons(copies, [-180, -90, 180, 90])
  // The union joins parts that meet and drops the seams of the cut. Its cost is quadratic at worst.
  return parts.flat(2).length <= MAX_UNION_VERTICES ? union(parts) : parts
}

/** A box around the visible Earth, for a grid whose edges are in space, such as a geostationary image. */
function visiblePart([left, bottom, right, top]: Bbox, crs: Crs): Bbox {
  const project = projection(crs, WGS84)
  const steps = 48
  const points = Array.from({ length: (steps + 1) ** 2 }, (_, i) => {
    const [across, up] = [(i % (steps + 1)) / steps, Math.floor(i / (steps + 1)) / steps]
    return project(left + across * (right - left), bottom + up * (top - bottom))
  }).filter(([x]) => !Number.isNaN(x))
  const [anchor] = points[points.length >> 1] ?? []
  if (anchor === undefined)
    throw badRequest(
      'The coordinates are outside the valid range of their CRS. Check the CRS and the axis order.',
    )
  const unwrapped = points.map(([x, y]): Point => [x + 360 * Math.round((anchor - x) / 360), y])
  const [west, south, east, north] = bboxOfPoints(unwrapped)
  // Near the limb, the last sample falls many degrees short of it.
  const margin = 15
  return [west - margin, Math.max(south - margin, -90), east + margin, Math.min(north + margin, 90)]
}
