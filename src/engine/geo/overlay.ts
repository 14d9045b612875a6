// Set operations on polygons in degrees. Clipper works in integers, so rounding cannot make it fail.
import {
  Clipper,
  ClipType,
  FillRule,
  type Path64,
  type Point64,
  type PolyPath64,
  PolyTree64,
} from 'clipper2-ts'
import { type Ring, rewind } from './geometry.js'

/** A step is a tenth of a millimetre. */
const STEPS_PER_DEGREE = 1e9

type Polygons = readonly Ring[][]

export const intersection = (a: Polygons, b: Polygons): Ring[][] => overlay(ClipType.Intersection, a, b)

export const difference = (a: Polygons, b: Polygons): Ring[][] => overlay(ClipType.Difference, a, b)

export const union = (polygons: Polygons): Ring[][] => overlay(ClipType.Union, polygons, [])

function overlay(operation: ClipType, a: Polygons, b: Polygons): Ring[][] {
  const pathsOf = (polygons: Polygons) =>
    polygons
      .flatMap(rewind)
      .map((ring) =>
        ring.map(([x, y]) => ({ x: Math.round(x * STEPS_PER_DEGREE), y: Math.round(y * STEPS_PER_DEGREE) })),
      )
      .map(withoutSpikes)
      .filter((path) => path.length > 2)
  const tree = new PolyTree64()
  Clipper.booleanOpWithPolyTree(operation, pathsOf(a), pathsOf(b), tree, FillRule.NonZero)
  return polygonsUnder(tree)
}

/** Clipper can loop for ever on a horizontal edge that turns back on itself. Such a spike encloses nothing. */
function withoutSpikes(path: Path64): Path64 {
  const isSpike = (a: Point64, b: Point64, c: Point64) =>
    a.y === b.y && b.y === c.y && (b.x - a.x) * (c.x - b.x) <= 0
  // The ring is walked from a vertex that cannot be part of one.
  const start = path.findIndex(({ y }, i) => y !== path.at(i - 1)!.y)
  const kept: Path64 = []
  for (const point of start < 0 ? [] : [...path.slice(start), ...path.slice(0, start)]) {
    while (kept.length > 1 && isSpike(kept.at(-2)!, kept.at(-1)!, point)) kept.pop()
    kept.push(point)
  }
  return kept
}

const childrenOf = (node: PolyPath64) => Array.from({ length: node.count }, (_, i) => node.child(i))

/** Outer rings hold holes, which may hold outer rings again. */
function polygonsUnder(node: PolyPath64): Ring[][] {
  return childrenOf(node).flatMap((outer) => {
    const holes = childrenOf(outer)
    return [[outer, ...holes].map(ringOf), ...holes.flatMap(polygonsUnder)]
  })
}

function ringOf({ polygon }: PolyPath64): Ring {
  return [...polygon!, polygon![0]!].map(({ x, y }) => [x / STEPS_PER_DEGREE, y / STEPS_PER_DEGREE])
}
