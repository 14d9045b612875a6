// The share of each pixel that polygons cover. The work depends on the length of their edges, not on their area.
import type { Point } from './affine.js'
import type { Ring } from './geometry.js'
import type { Window } from './grid.js'
import { type Budget, unionInPixel } from './pixel-union.js'

/** For one window. Each takes 32 bytes. */
const MAX_KEPT_SEGMENTS = 1_000_000

export interface Coverage {
  /** 1 for each pixel that is covered at all, row by row. */
  inside: Uint8Array
  /** The covered fraction of those that are not covered whole, by their index. */
  fractions: Map<number, number>
}

export interface CoverageOptions {
  /** A smaller share of a pixel is a rounding error. */
  tolerance: number
  /** Otherwise `fractions` is empty, which saves work. */
  weighted: boolean
  budget: Budget
}

/** The parts of edges in one pixel. */
interface Cell {
  /** Their signed height, and the signed area between them and the pixel's right side. */
  height: number
  area: number
  count: number
  /** x0, y0, x1, y1 of each, from the pixel's corner. */
  segments: number[]
}

/** The rings are in pixels, with holes running against their outer rings. Parts that overlap count once. */
export function coverageOf(rings: Ring[], window: Window, options: CoverageOptions): Coverage {
  const { tolerance, weighted, budget } = options
  const { width, height } = window
  const inside = new Uint8Array(width * height)
  const fractions = new Map<number, number>()

  /** `mean` is the pixel's mean winding number. It gives the fraction unless edges cross or parts overlap. */
  function fractionOf({ count, segments }: Cell, mean: number): number {
    const simple = Math.min(1, Math.abs(mean))
    if (count === 1 || (!weighted && simple > tolerance)) return simple
    if (segments.length < 4 * count) budget.steps = -1
    return unionInPixel(segments, mean, budget) ?? simple
  }

  for (const [row, cells] of cellsOf(rings, window).entries()) {
    const start = row * width
    let winding = 0
    let next = 0
    for (const column of Int32Array.from(cells.keys()).sort()) {
      const cell = cells.get(column)!
      if (column >= 0) {
        if (Math.abs(winding) > 0.5) inside.fill(1, start + next, start + column)
        const fraction = fractionOf(cell, winding + cell.area)
        if (fraction > tolerance) inside[start + column] = 1
        if (weighted && fraction > tolerance && fraction < 1 - tolerance)
          fractions.set(start + column, fraction)
      }
      winding += cell.height
      next = column + 1
    }
    if (Math.abs(winding) > 0.5) inside.fill(1, start + next, start + width)
  }
  return { inside, fractions }
}

/** For each row, the pixels that edges pass through, by column. Column -1 is everything left of the window. */
function cellsOf(rings: Ring[], { left, top, width, height }: Window): Map<number, Cell>[] {
  const rows = Array.from({ length: height }, () => new Map<number, Cell>())
  let kept = 0

  function add(row: number, column: number, x0: number, y0: number, x1: number, y1: number): void {
    let cell = rows[row]!.get(column)
    if (!cell) {
      cell = { height: 0, area: 0, count: 0, segments: [] }
      rows[row]!.set(column, cell)
    }
    cell.height += y1 - y0
    if (column < 0) return
    cell.area += (y1 - y0) * (1 - (x0 - column + (x1 - column)) / 2)
    cell.count++
    if (kept++ < MAX_KEPT_SEGMENTS) cell.segments.push(x0 - column, y0, x1 - column, y1)
  }

  /** Cuts the part of an edge that is in one row at the columns. Here y is from 0 to 1. */
  function addToRow(row: number, x0: number, y0: number, x1: number, y1: number): void {
    const [low, high] = [Math.min(x0, x1), Math.max(x0, x1)]
    const last = Math.min(width - 1, Math.max(-1, Math.floor(low), Math.ceil(high) - 1))
    for (let column = Math.max(-1, Math.floor(low)); column <= last; column++) {
      const side = column < 0 ? -Infinity : column
      const from = low === high || high < 0 ? x0 : Math.max(side, Math.min(column + 1, x0))
      const to = low === high || high < 0 ? x1 : Math.max(side, Math.min(column + 1, x1))
      const yFrom = from === x0 ? y0 : y0 + ((from - x0) / (x1 - x0)) * (y1 - y0)
      const yTo = to === x1 ? y1 : y0 + ((to - x0) / (x1 - x0)) * (y1 - y0)
      add(row, column, from, yFrom, to, yTo)
    }
  }

  function addEdge(a: Point, b: Point): void {
    const [x0, y0, x1, y1] = [a[0] - left, a[1] - top, b[0] - left, b[1] - top]
    if (x0 >= width && x1 >= width) return
    const end = Math.min(height, Math.ceil(Math.max(y0, y1)))
    for (let row = Math.max(0, Math.floor(Math.min(y0, y1))); row < end; row++) {
      const from = Math.max(row, Math.min(row + 1, y0))
      const to = Math.max(row, Math.min(row + 1, y1))
      const xFrom = from === y0 ? x0 : x0 + ((from - y0) / (y1 - y0)) * (x1 - x0)
      const xTo = to === y1 ? x1 : x0 + ((to - y0) / (y1 - y0)) * (x1 - x0)
      addToRow(row, xFrom, from - row, xTo, to - row)
    }
  }

  for (const ring of rings) for (let i = 1; i < ring.length; i++) addEdge(ring[i - 1]!, ring[i]!)
  return rows
}
