import type { MultiPolygon, Polygon, Position } from 'geojson'
import { z } from 'zod'
import type { Point } from './affine.js'
import type { Bbox } from './grid.js'

export type Polygonal = Polygon | MultiPolygon

/** Ends where it starts. */
export type Ring = Point[]

export const MAX_AREA_VERTICES = 100_000

const closes = (ring: Position[]) => ring[0]?.[0] === ring.at(-1)?.[0] && ring[0]?.[1] === ring.at(-1)?.[1]

const ringSchema = z
  .array(z.array(z.number().min(-1e10).max(1e10)).min(2).max(4))
  .min(4, 'A ring needs at least four positions')
  .refine(closes, 'A ring must end where it starts')
const ringsSchema = z.array(ringSchema).min(1)

export const areaSchema = z
  .discriminatedUnion('type', [
    z.object({ type: z.literal('Polygon'), coordinates: ringsSchema }),
    z.object({ type: z.literal('MultiPolygon'), coordinates: z.array(ringsSchema).min(1) }),
  ])
  .refine((area) => vertexCount(area) <= MAX_AREA_VERTICES, `The limit is ${MAX_AREA_VERTICES} vertices`)

/** The rings of each part, the outer one first. */
export const polygonsOf = (area: Polygonal): Ring[][] =>
  (area.type === 'Polygon' ? [area.coordinates] : area.coordinates) as Ring[][]

export const areaOfPolygons = (polygons: Ring[][]): Polygonal =>
  polygons.length === 1
    ? { type: 'Polygon', coordinates: polygons[0]! }
    : { type: 'MultiPolygon', coordinates: polygons }

export const vertexCount = (area: Polygonal): number =>
  polygonsOf(area).reduce((sum, rings) => rings.reduce((count, ring) => count + ring.length, sum), 0)

export const ringOfBbox = ([west, south, east, north]: Bbox): Ring => [
  [west, south],
  [east, south],
  [east, north],
  [west, north],
  [west, south],
]

export const areaOfBbox = (bbox: Bbox): Polygon => ({ type: 'Polygon', coordinates: [ringOfBbox(bbox)] })

/** A STAC bbox without its heights. */
export const flatBbox = (bbox: number[]): Bbox =>
  (bbox.length === 6 ? [bbox[0], bbox[1], bbox[3], bbox[4]] : bbox) as Bbox

export function bboxOfPoints(points: Iterable<Point>): Bbox {
  const box: Bbox = [Infinity, Infinity, -Infinity, -Infinity]
  for (const [x, y] of points) {
    box[0] = Math.min(box[0], x)
    box[1] = Math.min(box[1], y)
    box[2] = Math.max(box[2], x)
    box[3] = Math.max(box[3], y)
  }
  return box
}

export const bboxOf = (area: Polygonal): Bbox => bboxOfPoints(polygonsOf(area).flat(2))

/** Where x wraps around: west is greater than east if the area's parts lie either side of the antimeridian. */
export function geographicBboxOf(area: Polygonal, period = 360): Bbox {
  const [west, south, east, north] = bboxOf(area)
  const parts = polygonsOf(area).map((rings) => bboxOfPoints(rings[0]!))
  // The box excludes the widest range of longitudes that no part touches.
  let best = { gap: period - (east - west), west, east }
  let reached = west
  for (const [from, , to] of parts.sort((a, b) => a[0] - b[0])) {
    if (from - reached > best.gap) best = { gap: from - reached, west: from, east: reached }
    reached = Math.max(reached, to)
  }
  return [best.west, south, best.east, north]
}

/** Positive for a ring that runs anticlockwise. */
export function signedArea(ring: Ring): number {
  const [x0, y0] = ring[0]!
  let twice = 0
  for (let i = 2; i < ring.length; i++) {
    const [[ax, ay], [bx, by]] = [ring[i - 1]!, ring[i]!]
    twice += (ax - x0) * (by - y0) - (bx - x0) * (ay - y0)
  }
  return twice / 2
}

/** GeoJSON's order: the outer ring anticlockwise, holes clockwise. */
export const rewind = (rings: Ring[]): Ring[] =>
  rings.map((ring, i) => (signedArea(ring) > 0 === (i === 0) ? ring : ring.toReversed()))

/**
 * The part of a ring inside a box (Sutherland and Hodgman), empty if there is none. Separate pieces stay
 * joined by edges along the box, which enclose nothing.
 */
export function clipRing(ring: Ring, box: Bbox): Ring {
  return box.reduce((points, limit, side) => {
    const axis = side % 2
    const inside = (point: Point) => (side < 2 ? point[axis]! >= limit : point[axis]! <= limit)
    const kept: Ring = []
    for (let i = 1; i < points.length; i++) {
      const [a, b] = [points[i - 1]!, points[i]!]
      if (inside(a) !== inside(b)) {
        const t = (limit - a[axis]!) / (b[axis]! - a[axis]!)
        kept.push([a[0] + t * (b[0] - a[0]), a[1] + t * (b[1] - a[1])])
      }
      if (inside(b)) kept.push(b)
    }
    return kept.length < 3 ? [] : [...kept, kept[0]!]
  }, ring)
}

/** Leaves out the polygons and the holes that are outside the box. */
export const clipPolygons = (polygons: Ring[][], box: Bbox): Ring[][] =>
  polygons
    .map((rings) => rings.map((ring) => clipRing(ring, box)))
    .filter(([outer = []]) => outer.length > 0)
    .map((rings) => rings.filter((ring) => ring.length > 0))
