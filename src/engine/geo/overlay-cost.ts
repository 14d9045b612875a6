// GEOS takes time in proportion to a geometry's vertices, unless its edges or rings lie over each other. Then the
// time is quadratic: minutes for a few thousand vertices.
import type { Geometry, Position } from 'geojson'
import { forEachTouchingPair } from './box-pairs.js'
import { bboxOfPoints, type Ring } from './geometry.js'

// Costs are microseconds, as measured on the embedded database.
export const CROSSING_COST = 25
/** Two edges, or two rings, whose bounding boxes touch. */
const NEAR_PAIR = 1.5
/** An edge that is met when a point is tested against a ring. */
const EDGE_IN_RING_TEST = 0.25
/** Any outline has a few near pairs for each edge. */
const FREE_PER_EDGE = 4 * NEAR_PAIR

/** Estimates the quadratic part of the time to validate and repair a geometry. It stops counting just above `limit`. */
export function overlayCost(geometry: Geometry, limit: number): number {
  const rings = ringsOf(geometry)
  const edges = edgesOf([...linesOf(geometry), ...rings])
  let cost = -FREE_PER_EDGE * (edges.length / 4)
  const add = (more: number) => {
    cost += more
    return cost <= limit
  }
  forEachTouchingPair(boxesOf(edges), (a, b) => add(cross(edges, 4 * a, 4 * b) ? CROSSING_COST : NEAR_PAIR))
  if (rings.length > 1) {
    const met = rings.map(edgesMet)
    forEachTouchingPair(rings.flatMap(bboxOfPoints), (a, b) =>
      add(NEAR_PAIR + EDGE_IN_RING_TEST * Math.max(met[a]!, met[b]!)),
    )
  }
  return Math.max(cost, 0)
}

function linesOf(geometry: Geometry): Position[][] {
  if (geometry.type === 'GeometryCollection') return geometry.geometries.flatMap(linesOf)
  if (geometry.type === 'LineString') return [geometry.coordinates]
  return geometry.type === 'MultiLineString' ? geometry.coordinates : []
}

function ringsOf(geometry: Geometry): Ring[] {
  if (geometry.type === 'GeometryCollection') return geometry.geometries.flatMap(ringsOf)
  if (geometry.type === 'Polygon') return geometry.coordinates as Ring[]
  return geometry.type === 'MultiPolygon' ? (geometry.coordinates.flat() as Ring[]) : []
}

/** Four numbers for each edge: its start and its end. GEOS skips repeated vertices. */
function edgesOf(paths: Position[][]): number[] {
  const edges: number[] = []
  for (const path of paths) {
    for (let i = 1; i < path.length; i++) {
      const from = path[i - 1]!
      const to = path[i]!
      if (from[0] !== to[0] || from[1] !== to[1]) edges.push(from[0]!, from[1]!, to[0]!, to[1]!)
    }
  }
  return edges
}

const boxesOf = (edges: number[]): number[] =>
  edges.map((value, i) => (i & 2 ? Math.max(value, edges[i - 2]!) : Math.min(value, edges[i + 2]!)))

/** Which side of the edge at `edge` the point at `point` is on. */
const side = (e: number[], edge: number, point: number): number =>
  Math.sign(
    (e[edge + 2]! - e[edge]!) * (e[point + 1]! - e[edge + 1]!) -
      (e[edge + 3]! - e[edge + 1]!) * (e[point]! - e[edge]!),
  )

const cross = (e: number[], a: number, b: number): boolean =>
  side(e, a, b) * side(e, a, b + 2) < 0 && side(e, b, a) * side(e, b, a + 2) < 0

/** How many of a ring's edges a horizontal line through it meets, on average. */
function edgesMet(ring: Ring): number {
  const [, south, , north] = bboxOfPoints(ring)
  const travel = ring.reduce((sum, [, y], i) => sum + Math.abs(y - (ring[i - 1]?.[1] ?? y)), 0)
  return north > south ? travel / (north - south) : 0
}
