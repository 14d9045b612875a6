import type { Point } from '../geo/affine.js'

/** One degree. A circle then loses 0.005 % of its area. */
const STEP = Math.PI / 180
const TURN = 2 * Math.PI

/** The points after `start` on the circular arc through three points. If it ends at its start, it is a whole circle. */
export function pointsOfArc(start: Point, middle: Point, end: Point): Point[] {
  const [bx, by] = [middle[0] - start[0], middle[1] - start[1]]
  const [cx, cy] = [end[0] - start[0], end[1] - start[1]]
  const [b, c] = [bx * bx + by * by, cx * cx + cy * cy]
  const cross = bx * cy - by * cx
  if (c > 0 && Math.abs(cross) <= 1e-9 * c) return [middle, end]

  // The centre, from the start.
  const [x, y] =
    c === 0 ? [bx / 2, by / 2] : [(cy * b - by * c) / (2 * cross), (bx * c - cx * b) / (2 * cross)]
  const from = Math.atan2(-y, -x)
  const anticlockwise = (Math.atan2(cy - y, cx - x) - from + TURN) % TURN
  const sweep = c === 0 ? TURN : cross > 0 ? anticlockwise : anticlockwise - TURN
  const steps = Math.max(2, Math.ceil(Math.abs(sweep) / STEP) || 0)
  const radius = Math.hypot(x, y)
  const between = Array.from({ length: steps - 1 }, (_, i): Point => {
    const angle = from + (sweep * (i + 1)) / steps
    return [start[0] + x + radius * Math.cos(angle), start[1] + y + radius * Math.sin(angle)]
  })
  return [...between, end]
}
