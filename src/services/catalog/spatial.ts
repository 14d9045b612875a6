import { type SQL, sql } from 'drizzle-orm'
import type { Geometry, Position } from 'geojson'
import { parseGeometry } from '../../engine/cql2/index.js'
import { keepLongWay, unwrapPolygon } from '../../engine/geo/antimeridian.js'
import { clipRing, flatBbox, MAX_AREA_VERTICES, type Ring, ringOfBbox } from '../../engine/geo/geometry.js'
import { shiftRing } from '../../engine/geo/reproject.js'
import { badRequest } from '../../errors.js'
import { convexWkb } from './convex.js'
import { GeometryBudget } from './geometry-budget.js'

/** A footprint as it is sent to PostGIS: WKB that is known to be valid, or else GeoJSON that the budget allows. */
export function encodeFootprint(
  footprint: Geometry,
  budget = new GeometryBudget(),
): { wkb: Buffer | null; geojson: string | null } {
  const wkb = convexWkb(footprint) ?? null
  if (!wkb) budget.spend(footprint)
  return { wkb, geojson: wkb ? null : JSON.stringify(footprint) }
}

/** Real footprints can cross themselves or have overlapping parts, so GeoJSON is repaired, not rejected. */
export const decodeFootprintSql = (wkb: SQL, geojson: SQL): SQL =>
  sql`coalesce(st_geomfromwkb(${wkb}, 4326), repaired_geometry(${geojson}))`

export function geometrySql(geometry: Geometry, budget?: GeometryBudget): SQL {
  const { wkb, geojson } = encodeFootprint(footprintOf(geometry), budget)
  return decodeFootprintSql(sql`${wkb}::bytea`, sql`${geojson}::text`)
}

/** Validates a geometry, drops its heights, and splits it at the antimeridian. `bbox` is the item's. */
export function footprintOf(given: unknown, bbox?: number[]): Geometry {
  let vertices = 0

  function point([x = 0, y = 0]: Position): [number, number] {
    if (++vertices > MAX_AREA_VERTICES)
      throw badRequest(`A geometry has more than the limit of ${MAX_AREA_VERTICES} vertices.`)
    // The edge of a worldwide raster can lie half a pixel beyond the pole.
    if (Math.abs(x) <= 540 && Math.abs(y) <= 91) return [x, y]
    throw badRequest(`The position [${x}, ${y}] is not a longitude and a latitude in WGS84.`)
  }
  function wrapped(position: Position): Position {
    const [x, y] = point(position)
    return [x > 180 ? x - 360 : x < -180 ? x + 360 : x, y]
  }
  function line(positions: Position[]): Position[] {
    if (positions.length < 2) throw badRequest('A line needs at least two positions.')
    return positions.map(point)
  }
  function ring(positions: Position[]): Ring {
    const points = positions.map(point)
    if (points.length < 4 || points[0]?.some((value, axis) => value !== points.at(-1)?.[axis])) {
      throw badRequest("A polygon's ring needs at least four positions, and must end where it starts.")
    }
    return points
  }
  function flatten(geometry: Geometry): Geometry {
    switch (geometry.type) {
      case 'Point':
        return { type: 'Point', coordinates: wrapped(geometry.coordinates) }
      case 'MultiPoint':
        return { type: 'MultiPoint', coordinates: geometry.coordinates.map(wrapped) }
      case 'LineString':
        return { type: 'LineString', coordinates: line(geometry.coordinates) }
      case 'MultiLineString':
        return { type: 'MultiLineString', coordinates: geometry.coordinates.map(line) }
      case 'Polygon':
        return flatten({ type: 'MultiPolygon', coordinates: [geometry.coordinates] })
      case 'MultiPolygon':
        return {
          type: 'MultiPolygon',
          coordinates: geometry.coordinates.flatMap((rings) =>
            cut(unwrapPolygon(rings.map(ring), bbox && flatBbox(bbox))),
          ),
        }
      case 'GeometryCollection':
        return { type: 'GeometryCollection', geometries: geometry.geometries.map(flatten) }
    }
  }
  return flatten(parseGeometry(given))
}

function cut(rings: Ring[]): Ring[][] {
  if (rings.length === 0) return []
  if (rings.every((ring) => ring.every(([x]) => Math.abs(x) <= 180))) return [rings]
  return [-360, 0, 360].flatMap((shift) => {
    const [shell = [], ...holes] = rings.map((ring) =>
      clipRing(shiftRing(ring, -shift), [-180, -91, 180, 91]),
    )
    const hasWidth = (ring: Ring) => ring.some(([x]) => x !== ring[0]?.[0])
    return hasWidth(shell) ? [[shell, ...holes.filter(hasWidth)]] : []
  })
}

/** `lenient` is for a declared extent, which is accepted even if the publisher made it invalid. */
export function bboxGeometry(bbox: number[], { lenient = false } = {}): Geometry {
  const [west = 0, south = 0, bottom = 0] = bbox
  const [east = 0, north = 0, top = 0] = bbox.slice(bbox.length / 2)
  if (!lenient) {
    if (south > north) throw badRequest(`The bbox has its south, ${south}, above its north, ${north}.`)
    if (bbox.length === 6 && bottom > top) throw badRequest('The bbox has its bottom above its top.')
    if (south < -90 || north > 90)
      throw badRequest('The bbox has a latitude beyond ±90°. Its order is west, south, east, north.')
  }
  // A web map that was panned around the world reports longitudes beyond ±180°.
  const wrap = (x: number) => (Math.abs(x) <= 180 ? x : x - 360 * Math.round(x / 360))
  const [left, right] = east - west >= 360 ? [-180, 180] : [wrap(west), wrap(east)]
  const [low = 0, high = 0] = [south, north].map((y) => Math.max(-90, Math.min(90, y)))
  const box = (from: number, to: number) => [keepLongWay(ringOfBbox([from, low, to, high]))]
  return {
    type: 'MultiPolygon',
    coordinates: left <= right ? [box(left, right)] : [box(left, 180), box(-180, right)],
  }
}
