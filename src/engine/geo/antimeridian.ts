// How boxes and rings that cross the antimeridian are read. The catalog and the renderer both use these rules.
import type { Point } from './affine.js'
import { areaOfPolygons, bboxOfPoints, type Polygonal, polygonsOf, type Ring } from './geometry.js'
import type { Bbox } from './grid.js'

/** The largest ring that is taken to cross with no bbox to say so, as a share of the world's width: 10°. */
const SMALL = 1 / 36

/**
 * The box with these opposite corners. If x wraps around, a first x that is the greater crosses the antimeridian,
 * unless the box that does not cross is narrower. East is then beyond the range of the CRS.
 */
export function boxOfCorners([x0, y0, x1, y1]: Bbox, period: number | undefined): Bbox {
  const [south, north] = [Math.min(y0, y1), Math.max(y0, y1)]
  if (period && x0 - x1 >= period / 2 && x0 - x1 < period) return [x0, south, x1 + period, north]
  return [Math.min(x0, x1), south, Math.max(x0, x1), north]
}

/**
 * GeoJSON's edges are straight, so one from 179° to -179° is 358° long. But many programs do not split what crosses
 * the antimeridian. Such an edge is taken the short way if the bbox that came with the polygon crosses, or if the
 * polygon is then small and the bbox does not lie along the long way. The result reaches beyond 180°.
 */
export function unwrapPolygon(rings: Ring[], bbox: Bbox | undefined, period = 360): Ring[] {
  const [shell = [], ...holes] = rings
  const half = period / 2
  const jumps = shell.flatMap(([x], i) => {
    const next = shell[i + 1]?.[0] ?? x
    return isAmbiguous(x, next, period) ? [x, next] : []
  })
  // A ring that goes beyond ±180° already says where it crosses.
  if (jumps.length === 0 || jumps.some((x) => Math.abs(x) > half)) return rings
  const unwrapped = continuous(shell, half, period)
  if (unwrapped[0]![0] !== unwrapped.at(-1)![0]) return rings
  const [west, south, east, north] = bboxOfPoints(unwrapped)
  // A band around the globe may start at exactly -180° and end one pixel short of 180°.
  const small =
    Math.max(east - west, north - south) <= SMALL * period && jumps.every((x) => Math.abs(x) !== half)
  const nearAntimeridian = !bbox || bbox[0] >= half / 2 || bbox[2] <= -half / 2
  if (!(small && nearAntimeridian) && !(bbox && impliesCrossing(bbox, bboxOfPoints(shell), period)))
    return rings
  return [unwrapped, ...holes.map((hole) => continuous(hole, (west + east) / 2, period))]
}

/** An edge that spans the whole map, as in a ring around a pole, is no crossing. */
const isAmbiguous = (from: number, to: number, period: number): boolean =>
  Math.abs(to - from) > period / 2 && Math.abs(to - from) < period

/** Halves the edges that could be read as crossing. For the rings in WGS 84 that we make ourselves. */
export const keepLongWay = (ring: Ring): Ring =>
  ring.flatMap(([x, y], i): Ring => {
    const [nextX, nextY] = ring[i + 1] ?? [x, y]
    const middle: Point = [(x + nextX) / 2, (y + nextY) / 2]
    return isAmbiguous(x, nextX, 360) ? [[x, y], middle] : [[x, y]]
  })

/** A bbox may also go beyond ±180° only because it is a little larger than a wide polygon. */
const impliesCrossing = ([west, , east]: Bbox, [from, , to]: Bbox, period: number): boolean =>
  west > east || (east - west < period && Math.max(-west, east) > period / 2 && (from < west || to > east))

/** Moves each vertex by whole periods, to be near the one before it. */
function continuous(ring: Ring, start: number, period: number): Ring {
  let previous = start
  return ring.map(([x, y]) => {
    previous = x + period * Math.round((previous - x) / period)
    return [previous, y]
  })
}

/** Gives the same object if nothing crosses. */
export function unwrapArea(area: Polygonal, period: number | undefined, bbox?: Bbox): Polygonal {
  if (!period) return area
  const given = polygonsOf(area)
  const polygons = given.map((rings) => unwrapPolygon(rings, bbox, period))
  return polygons.every((rings, i) => rings === given[i]) ? area : areaOfPolygons(polygons)
}
