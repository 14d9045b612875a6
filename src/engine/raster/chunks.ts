import { overlap, type Window } from '../geo/grid.js'
import type { Samples } from './samples.js'

/** The maximum size of one tile, strip or Zarr chunk, stored or decoded. */
export const MAX_CHUNK_BYTES = 512 * 1024 * 1024

/** A cell of a chunk grid. It may reach past the edge of the image. */
export interface Cell extends Window {
  column: number
  row: number
}

/** Where one band lies among the samples of a chunk. */
export interface Strides {
  start: number
  x: number
  y: number
}

export function cellsUnder(window: Window, width: number, height: number): Cell[] {
  const cells: Cell[] = []
  const [right, bottom] = [window.left + window.width, window.top + window.height]
  for (let row = Math.floor(window.top / height); row * height < bottom; row++) {
    for (let column = Math.floor(window.left / width); column * width < right; column++) {
      cells.push({ column, row, left: column * width, top: row * height, width, height })
    }
  }
  return cells
}

/** Copies the part of a chunk that lies in a window into that window's plane. */
export function pasteChunk(
  plane: Samples,
  window: Window,
  chunk: Samples,
  cell: Window,
  strides: Strides,
): void {
  const part = overlap(window, cell)
  if (!part) return
  const { width } = part
  const step = strides.x
  for (let y = part.top; y < part.top + part.height; y++) {
    const from = strides.start + (y - cell.top) * strides.y + (part.left - cell.left) * step
    const to = (y - window.top) * window.width + part.left - window.left
    if (step === 1) plane.set(chunk.subarray(from, from + width), to)
    else copyEvery(step | 0, chunk, from | 0, plane, to | 0, (to + width) | 0)
  }
}

function copyEvery(
  step: number,
  source: Samples,
  first: number,
  target: Samples,
  start: number,
  end: number,
): void {
  for (let from = first, to = start; to < end; to++, from = (from + step) | 0) target[to] = source[from]!
}

/** Fills the area of a chunk that was never written. */
export function fillChunk(plane: Samples, window: Window, cell: Window, value: number): void {
  const part = overlap(window, cell)
  if (!part) return
  for (let y = part.top; y < part.top + part.height; y++) {
    const to = (y - window.top) * window.width + part.left - window.left
    plane.fill(value, to, to + part.width)
  }
}
