// Makes an area of the polygons that a file holds for one feature.
import { badRequest } from '../../errors.js'
import type { Point } from '../geo/affine.js'
import { areaOfPolygons, MAX_AREA_VERTICES, type Polygonal, type Ring } from '../geo/geometry.js'

/** Of geometry collections. */
export const MAX_NESTING = 32
const MAX_COORDINATE = 1e10

export const noPolygon = () => badRequest('The feature has no polygon.')

export const damagedGeometry = () => badRequest("The feature's geometry is damaged.")

export function checkVertexCount(count: number): void {
  if (count > MAX_AREA_VERTICES)
    throw badRequest(`The feature has more than the limit of ${MAX_AREA_VERTICES} vertices.`)
}

/** Open rings are closed. Parts and holes of fewer than three corners enclose nothing, and are dropped. */
export function areaOf(polygons: Ring[][]): Polygonal {
  const parts = polygons
    .map((rings) => rings.map(closedRing))
    .filter(([outer = []]) => hasCorners(outer))
    .map((rings) => rings.filter(hasCorners))
  if (parts.length === 0) {
    const isEmpty = polygons.every(([outer = []]) => outer.length === 0)
    throw isEmpty ? noPolygon() : badRequest("The feature's polygon has fewer than three corners.")
  }
  checkVertexCount(parts.flat().reduce((count, ring) => count + ring.length, 0))
  return areaOfPolygons(parts)
}

const hasCorners = (closed: Ring) => closed.length >= 4

const isValid = ([x, y]: Point) => Math.abs(x) <= MAX_COORDINATE && Math.abs(y) <= MAX_COORDINATE

function closedRing(ring: Ring): Ring {
  if (!ring.every(isValid))
    throw badRequest('The feature has a coordinate that is not a number, or is too large.')
  const [first, last] = [ring[0], ring.at(-1)]
  return !first || (first[0] === last?.[0] && first[1] === last[1]) ? ring : [...ring, first]
}
