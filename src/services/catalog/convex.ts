import type { Geometry, Position } from 'geojson'

/** Of a corner's turn against its two terms: far above rounding, so that GEOS must find the same sign. */
const CLEAR_TURN = 1e-9

/** Little-endian, Polygon with an SRID, 4326, one ring. */
const POLYGON_HEAD = Buffer.from('01' + '03000020' + 'e6100000' + '01000000', 'hex')

/**
 * A footprint as EWKB, if it is one convex ring. Most scenes and all boxes are, and that proves them valid, so
 * PostGIS need neither parse nor check them.
 */
export function convexWkb(footprint: Geometry): Buffer | undefined {
  if (footprint.type !== 'MultiPolygon' || footprint.coordinates.length !== 1) return undefined
  const [ring, hole] = footprint.coordinates[0] as Position[][]
  if (!ring || hole || !isConvex(ring)) return undefined
  const wkb = Buffer.allocUnsafe(POLYGON_HEAD.length + 4 + 16 * ring.length)
  let offset = wkb.writeUInt32LE(ring.length, POLYGON_HEAD.copy(wkb))
  for (const [x = 0, y = 0] of ring) offset = wkb.writeDoubleLE(y, wkb.writeDoubleLE(x, offset))
  return wkb
}

/** Every corner of the closed ring turns the same way, and it goes round once, which a star does not. */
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
