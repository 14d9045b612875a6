import { apply, between, distance, type Point } from './affine.js'
import { type Crs, type Projection, projection } from './crs.js'
import { type Grid, overlap, type Window } from './grid.js'

const LARGEST_PATCH = 256
/** In pixels of the grid. */
const TOLERANCE = 0.005
/** A spline bends far more often than a projection, and is far less exact than this anyway. */
const SPLINE_TOLERANCE = 0.05
/** A patch this small, none of whose samples is on the Earth, is treated as empty. */
const LARGEST_EMPTY_PATCH = 8

/** A square of pixels within which a projection is almost bilinear. */
export interface InterpolationCell extends Window {
  /** The centres of its corner pixels in the other CRS: upper left, upper right, lower left, lower right. */
  corners: [Point, Point, Point, Point]
}

/**
 * Projects a grid's pixels by interpolation, since a true projection costs a thousand times as much. The patches
 * are fixed to the origin of the CRS, so that neighbouring grids of one resolution agree on every pixel.
 */
export class ApproxTransformer {
  readonly #grid: Grid
  readonly #project: Projection
  readonly #hasSpline: boolean
  readonly #known = new Map<string, InterpolationCell | 'split' | 'void'>()

  /** `spline` moves each position further, within `crs`. */
  constructor(grid: Grid, crs: Crs, spline?: Projection) {
    const project = projection(grid.crs, crs)
    this.#grid = grid
    this.#project = spline ? (x, y) => spline(...project(x, y)) : project
    this.#hasSpline = Boolean(spline)
  }

  /** The centre of a pixel, in the other CRS. */
  locate(column: number, row: number): Point {
    return this.#project(...apply(this.#grid.transform, column + 0.5, row + 0.5))
  }

  /** They cover the window, except outside the valid area of the other CRS, and may extend beyond it. */
  patchesOver(window: Window): InterpolationCell[] {
    const patches: InterpolationCell[] = []
    const visit = (left: number, top: number, side: number) => {
      if (!overlap(window, { left, top, width: side, height: side })) return
      const key = `${left} ${top} ${side}`
      const found = this.#known.get(key) ?? this.#survey(left, top, side)
      this.#known.set(key, found)
      if (found === 'void') return
      if (found !== 'split') return void patches.push(found)
      const half = side / 2
      for (const y of [top, top + half]) for (const x of [left, left + half]) visit(x, y, half)
    }
    const [a, , c, , e, f] = this.#grid.transform
    const [left, top] = [alignedStart(window.left, c / a), alignedStart(window.top, f / e)]
    for (let y = top; y < window.top + window.height; y += LARGEST_PATCH) {
      for (let x = left; x < window.left + window.width; x += LARGEST_PATCH) visit(x, y, LARGEST_PATCH)
    }
    return patches
  }

  #survey(left: number, top: number, side: number): InterpolationCell | 'split' | 'void' {
    const span = side - 1
    const at = (across: number, down: number) => this.locate(left + across * span, top + down * span)
    const corners: InterpolationCell['corners'] = [at(0, 0), at(1, 0), at(0, 1), at(1, 1)]
    const [upperLeft, upperRight, lowerLeft, lowerRight] = corners
    const lost = corners.filter(([x]) => Number.isNaN(x)).length
    if (lost === 4 && side <= LARGEST_EMPTY_PATCH) return 'void'
    if (lost > 0) return 'split'
    // In a conformal projection the errors cancel at the centre, so we test the edges.
    const share = (this.#hasSpline ? SPLINE_TOLERANCE : TOLERANCE) / span
    // A spline may have a bump that leaves the edges straight.
    const isFlat = () => {
      const centre = between(between(upperLeft, lowerRight, 0.5), between(upperRight, lowerLeft, 0.5), 0.5)
      return distance(at(0.5, 0.5), centre) <= share * distance(upperLeft, upperRight)
    }
    const fits =
      side <= 2 ||
      (isStraight(upperLeft, at(0.5, 0), upperRight, share) &&
        isStraight(upperLeft, at(0, 0.5), lowerLeft, share) &&
        isStraight(lowerLeft, at(0.5, 1), lowerRight, share) &&
        isStraight(upperRight, at(1, 0.5), lowerRight, share) &&
        (!this.#hasSpline || isFlat()))
    return fits ? { left, top, width: side, height: side, corners } : 'split'
  }
}

function alignedStart(pixel: number, origin: number): number {
  const offset = Number.isFinite(origin) ? Math.floor(origin + 1e-3) : 0
  return Math.floor((pixel + offset) / LARGEST_PATCH) * LARGEST_PATCH - offset
}

function isStraight([ax, ay]: Point, [mx, my]: Point, [bx, by]: Point, share: number): boolean {
  return Math.hypot(mx - (ax + bx) / 2, my - (ay + by) / 2) <= share * Math.hypot(bx - ax, by - ay)
}
