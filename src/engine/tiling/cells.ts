import type { Point } from '../geo/affine.js'
import type { Ring } from '../geo/geometry.js'

/** Adjacent cells in a row: the columns from `from` up to, but not including, `to`. */
export interface Run {
  row: number
  from: number
  to: number
}

/** An area that only touches a cell, within this tolerance, does not cover it. */
const TOUCH = 1e-7

/** The unit squares that polygons overlap, from the top row down. The time depends on their perimeter, not their area. */
export function runsOver(polygons: Ring[][]): Run[] {
  const runs: Run[] = []
  const cover = (row: number, a: number, b: number) => {
    const [from, to] = cellsBetween(a, b)
    if (from < to) runs.push({ row, from, to })
  }

  // A cell is overlapped if an edge passes through it, or else if its middle line is inside.
  for (const rings of polygons) {
    const crossings = new Map<number, number[]>()
    for (const [[ax, ay], [bx, by]] of rings.flatMap(edgesOf)) {
      const xAt = (y: number) => ax + (bx - ax) * Math.max(0, Math.min(1, (y - ay) / (by - ay)))
      const [first, end] = cellsBetween(ay, by)
      for (let row = first; row < end; row++) {
        if (ay === by) cover(row, ax, bx)
        else cover(row, xAt(row + TOUCH), xAt(row + 1 - TOUCH))
        if (ay > row + 0.5 === by > row + 0.5) continue
        if (!crossings.has(row)) crossings.set(row, [])
        crossings.get(row)!.push(xAt(row + 0.5))
      }
    }
    for (const [row, xs] of crossings) {
      xs.sort((a, b) => a - b)
      for (let i = 1; i < xs.length; i += 2) cover(row, xs[i - 1]!, xs[i]!)
    }
  }
  return merge(runs)
}

const edgesOf = (ring: Ring): [Point, Point][] => ring.slice(1).map((end, i) => [ring[i]!, end])

const cellsBetween = (a: number, b: number): [number, number] => [
  Math.floor(Math.min(a, b) + TOUCH),
  Math.ceil(Math.max(a, b) - TOUCH),
]

function merge(runs: Run[]): Run[] {
  const merged: Run[] = []
  for (const run of runs.sort((a, b) => b.row - a.row || a.from - b.from)) {
    const last = merged.at(-1)
    if (last?.row === run.row && run.from <= last.to) last.to = Math.max(last.to, run.to)
    else merged.push(run)
  }
  return merged
}
