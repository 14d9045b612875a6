import { overlap, type Window, wholeOf } from '../geo/grid.js'
import { cellsUnder } from './chunks.js'
import { allocate, type DataType, type Samples } from './samples.js'

/** The samples of a window, row by row, with the bands of each pixel together. */
export interface Block {
  window: Window
  samples: Samples
  /** For a file that stores a mask: 0 where a pixel has no data. */
  mask?: Uint8Array | undefined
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

/**
 * Regroups the blocks of an image into chunks of one size. The returned function takes a block, and yields each chunk
 * that it completes, with the part of that chunk that is inside the image.
 */
export function rechunker(
  image: { width: number; height: number; bands: number; dataType: DataType },
  width: number,
  height: number,
) {
  const filling = new Map<number, Block & { filled: number }>()
  return function* (block: Block) {
    for (const window of cellsUnder(block.window, width, height)) {
      const index = window.row * Math.ceil(image.width / width) + window.column
      const chunk = filling.get(index) ?? {
        window,
        samples: allocate(image.dataType, width * height * image.bands),
        filled: 0,
      }
      filling.set(index, chunk)
      chunk.filled += copyBlock(block, chunk, image.bands)
      const inside = overlap(window, wholeOf(image))!
      if (chunk.filled < inside.width * inside.height) continue
      filling.delete(index)
      yield { index, chunk, inside }
    }
  }
}
