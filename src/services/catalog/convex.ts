import type { Geometry, Position } from 'geojson'
import type { Ring } from '../../engine/geo/geometry.js'
import { encodeWkb } from '../../engine/vector/wkb.js'

/** The smallest cross product, relative to its terms. It is far above rounding error, so GEOS finds the same sign. */
const CLEAR_TURN = 1e-9

/**
 * A footprint as WKB, if it is one convex ring. Most scenes and all boxes are. A convex ring is always valid, so
 * PostGIS does not need to parse GeoJSON or validate it.
 */
export function convexWkb(footprint: Geometry): Buffer | undefined {
  if (footprint.type !== 'MultiPolygon' || footprint.coordinates.length !== 1) return undefined
  const [ring, hole] = footprint.coordinates[0] as Ring[]
  return ring && !hole && isConvex(ring) ? encodeWkb({ type: 'Polygon', coordinates: [ring] }) : undefined
}

/** Every corner of the closed ring turns the same way, and the ring winds only once, unlike a star. */
function isConvex(ring: Position[]): boolean {
  const corners = ring.length - 1
  const at = (i: number, axis: number) => ring[i % corners]?.[axis] ?? 0
  const step = (i: number, axis: number) => at(i + 1, axis) - at(i, axis)
  let turns = 0
  let laps = 0
  for (let i = 0; i < corners; i++) {
    const left = step(i, 0) * step(i + 1, 1)
    const right = step(i, 1) * step(i + 1, 0)
    const margin = CLEAR_TURN * (Math.abs(left) + Math.abs(right) + CLEAR_TURN)
    if (Math.abs(left - right) > margin) turns += Math.sign(left - right)
    if (step(i, 0) <= 0 && step(i + 1, 0) > 0) laps++
  }
  return Math.abs(turns) === corners && laps === 1
}
