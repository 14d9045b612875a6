import { type Affine, apply, type Point } from './affine.js'

/** A position in one plane, and where it lies in the other. */
export type PointPair = readonly [x: number, y: number, u: number, v: number]

const MAX_NEWTON_STEPS = 30
/** The error after a step of Newton's method is about the square of that step. */
const LAST_STEP = 3e-4

const kernel = (squared: number) => (squared > 0 ? squared * Math.log(squared) : 0)

/** The smoothest mapping of the plane that passes through given pairs. It expects x and y of about 0 to 1. */
export class ThinPlateSpline {
  /** For each pair: x, y, and its weights in u and in v. */
  readonly #terms: Float64Array
  readonly #linear: Affine

  /** Undefined if the points lie on one line. Takes time in the cube of their number. */
  static through(pairs: readonly PointPair[]): ThinPlateSpline | undefined {
    const count = pairs.length
    const rows = pairs.map(([x, y, u, v]) =>
      Float64Array.from([...pairs.map(([px, py]) => kernel((x - px) ** 2 + (y - py) ** 2)), x, y, 1, u, v]),
    )
    for (const axis of [0, 1, undefined])
      rows.push(
        Float64Array.from([...pairs.map((pair) => (axis === undefined ? 1 : pair[axis]!)), 0, 0, 0, 0, 0]),
      )
    const solution = solve(rows)
    if (!solution) return undefined
    const terms = pairs.flatMap(([x, y], i) => [x, y, ...solution[i]!])
    return new ThinPlateSpline(Float64Array.from(terms), affineOf(solution.slice(count)))
  }

  private constructor(terms: Float64Array, linear: Affine) {
    this.#terms = terms
    this.#linear = linear
  }

  forward(x: number, y: number): Point {
    const [, , u, , , v] = this.#tangentAt(x, y)
    return [u, v]
  }

  /** For a mapping that moves points little. NaN where it cannot be inverted. */
  inverse(u: number, v: number): Point {
    let [x, y] = [u, v]
    for (let i = 0; i < MAX_NEWTON_STEPS; i++) {
      const [a, b, atU, d, e, atV] = this.#tangentAt(x, y)
      const determinant = a * e - b * d
      const dx = (e * (u - atU) - b * (v - atV)) / determinant
      const dy = (a * (v - atV) - d * (u - atU)) / determinant
      x += dx
      y += dy
      if (Math.abs(dx) + Math.abs(dy) < LAST_STEP) return [x, y]
    }
    return [Number.NaN, Number.NaN]
  }

  /** The value at a point, and the derivatives there. */
  #tangentAt(x: number, y: number): Affine {
    const terms = this.#terms
    let [a, b, , d, e] = this.#linear
    let [u, v] = apply(this.#linear, x, y)
    for (let i = 0; i < terms.length; i += 4) {
      const dx = x - terms[i]!
      const dy = y - terms[i + 1]!
      const squared = dx * dx + dy * dy
      if (squared === 0) continue
      const log = Math.log(squared)
      const inU = terms[i + 2]!
      const inV = terms[i + 3]!
      const slope = 2 * (log + 1)
      u += inU * squared * log
      v += inV * squared * log
      a += inU * slope * dx
      b += inU * slope * dy
      d += inV * slope * dx
      e += inV * slope * dy
    }
    return [a, b, u, d, e, v]
  }
}

/** By least squares. Undefined if the points lie on one line. */
export function fitAffine(pairs: readonly PointPair[]): Affine | undefined {
  const rows = [0, 1, 2].map(() => new Float64Array(5))
  for (const [x, y, u, v] of pairs) {
    const terms = [x, y, 1, u, v]
    for (const [i, row] of rows.entries()) for (let j = 0; j < 5; j++) row[j]! += terms[i]! * terms[j]!
  }
  const solution = solve(rows)
  return solution && affineOf(solution)
}

const affineOf = ([x, y, one]: Point[]): Affine => [x![0], y![0], one![0], x![1], y![1], one![1]]

/** Gaussian elimination, in place. Each row ends with two right-hand sides. */
function solve(rows: Float64Array[]): Point[] | undefined {
  const size = rows.length
  for (let k = 0; k < size; k++) {
    let best = k
    for (let i = k + 1; i < size; i++) if (Math.abs(rows[i]![k]!) > Math.abs(rows[best]![k]!)) best = i
    const pivot = rows[best]!
    if (!(Math.abs(pivot[k]!) > 1e-12)) return undefined
    rows[best] = rows[k]!
    rows[k] = pivot
    for (let i = k + 1; i < size; i++) subtract(rows[i]!, pivot, rows[i]![k]! / pivot[k]!, k)
  }
  const solution: Point[] = Array(size)
  for (let k = size - 1; k >= 0; k--) {
    const row = rows[k]!
    let [u, v] = [row[size]!, row[size + 1]!]
    for (let j = k + 1; j < size; j++) {
      u -= row[j]! * solution[j]![0]
      v -= row[j]! * solution[j]![1]
    }
    solution[k] = [u / row[k]!, v / row[k]!]
  }
  return solution
}

function subtract(row: Float64Array, pivot: Float64Array, times: number, from: number): void {
  for (let j = from; j < row.length; j++) row[j]! -= times * pivot[j]!
}
