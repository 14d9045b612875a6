export type Point = [x: number, y: number]

export const between = (a: Point, b: Point, t: number): Point => [
  a[0] + t * (b[0] - a[0]),
  a[1] + t * (b[1] - a[1]),
]

export const distance = (a: Point, b: Point) => Math.hypot(a[0] - b[0], a[1] - b[1])

/** Pixel corner to CRS, in the order of STAC's `proj:transform`: x = a·col + b·row + c, y = d·col + e·row + f. */
export type Affine = readonly [a: number, b: number, c: number, d: number, e: number, f: number]

export function apply([a, b, c, d, e, f]: Affine, x: number, y: number): Point {
  return [a * x + b * y + c, d * x + e * y + f]
}

export function invert([a, b, c, d, e, f]: Affine): Affine {
  if (b === 0 && d === 0) return [1 / a, 0, -c / a, 0, 1 / e, -f / e]
  const det = a * e - b * d
  return [e / det, -b / det, (b * f - c * e) / det, -d / det, a / det, (c * d - a * f) / det]
}

/** The same grid with its origin moved to a pixel. */
export function translate(transform: Affine, column: number, row: number): Affine {
  const [a, b, , d, e] = transform
  const [x, y] = apply(transform, column, row)
  return [a, b, x, d, e, y]
}

/** The same origin with pixels that are `across` and `down` times as large. */
export function scale([a, b, c, d, e, f]: Affine, across: number, down: number): Affine {
  return [a * across, b * down, c, d * across, e * down, f]
}
