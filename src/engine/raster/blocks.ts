import { overlap, type Window } from '../geo/grid.js'
import type { Samples } from './samples.js'

/** The samples of a window, row by row, with the bands of each pixel together. */
export interface Block {
  window: Window
  samples: Samples
}

/** Copies the pixels that two blocks have in common, and gives their number. */
export function copyBlock(from: Block, to: Block, bands = 1): number {
  const common = overlap(from.window, to.window)
  if (!common) return 0
  const offset = ({ left, top, width }: Window, row: number) =>
    ((row - top) * width + common.left - left) * bands
  for (let row = common.top; row < common.top + common.height; row++) {
    const start = offset(from.window, row)
    to.samples.set(from.samples.subarray(start, start + common.width * bands), offset(to.window, row))
  }
  return common.width * common.height
}

/** An empty array of the same type. */
export const samplesLike = (samples: Samples, length: number): Samples =>
  new (samples.constructor as new (length: number) => Samples)(length)
