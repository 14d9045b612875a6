import type { Point } from '../geo/affine.js'
import {
  bboxOfPoints,
  type Polygonal,
  polygonsOf,
  type Ring,
  signedArea,
  vertexCount,
} from '../geo/geometry.js'
import { difference, intersection } from '../geo/overlay.js'
import { EQUATOR_METRES } from '../geo/reproject.js'

export const MAX_AOI_VERTICES = 1500

/** Returns the reason why an area in WGS84 is not valid for clipping, if there is one. */
export function validateAoi(area: Polygonal): string | undefined {
  const vertices = vertexCount(area)
  if (vertices > MAX_AOI_VERTICES)
    return `has ${vertices} vertices, more than the limit of ${MAX_AOI_VERTICES}`
  const polygons = polygonsOf(area)
  const invalid = polygons.flat(2).find(([x, y]) => Math.abs(x) > 360 || Math.abs(y) > 90)
  if (invalid) return `has the position [${invalid.join(', ')}], which is not a longitude and a latitude`
  if (polygons.flat().some(crossesItself)) return 'has a ring that crosses itself'
  if (polygons.flat().some((ring) => squareMetres(ring) < 1))
    return 'has a ring of less than one square metre'
  for (const [outer, ...holes] of polygons) {
    for (const hole of holes.filter((ring) => difference([[ring]], [[outer!]]).length > 0)) {
      return difference([[outer!]], [[hole]]).length === 0
        ? 'has a hole before its exterior ring'
        : 'has a polygon with more than one exterior ring. Use a MultiPolygon'
    }
  }
  const overlapping = polygons.some((a, i) =>
    polygons.slice(0, i).some((b) => boxesMeet(a[0]!, b[0]!) && intersection([a], [b]).length > 0),
  )
  return overlapping ? 'has polygons that overlap' : undefined
}

function squareMetres(ring: Ring): number {
  const [, south, , north] = bboxOfPoints(ring)
  return (
    Math.abs(signedArea(ring)) * (EQUATOR_METRES / 360) ** 2 * Math.cos(((south + north) * Math.PI) / 360)
  )
}

function boxesMeet(a: Ring, b: Ring): boolean {
  const [one, other] = [bboxOfPoints(a), bboxOfPoints(b)]
  return one[0] < other[2] && other[0] < one[2] && one[1] < other[3] && other[1] < one[3]
}

function crossesItself(ring: Ring): boolean {
  const side = (a: Point, b: Point, c: Point) =>
    Math.sign((b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0]))
  const straddles = (i: number, j: number) =>
    side(ring[i - 1]!, ring[i]!, ring[j - 1]!) * side(ring[i - 1]!, ring[i]!, ring[j]!) < 0
  for (let i = 3; i < ring.length; i++) {
    for (let j = 1; j < i - 1; j++) if (straddles(i, j) && straddles(j, i)) return true
  }
  return false
}
