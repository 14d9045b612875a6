// A mask has a byte for each pixel: 1 to keep it, 0 to exclude it. An absent mask keeps every pixel.
import type { Window } from '../geo/grid.js'

export type Mask = Uint8Array | undefined

const ONES = 0x01010101

/** Four pixels per word. The last word is padded with zeros. */
function wordsOf(mask: Uint8Array): Int32Array {
  if (mask.byteOffset % 4 === 0 && mask.length % 4 === 0) {
    return new Int32Array(mask.buffer, mask.byteOffset, mask.length / 4)
  }
  const words = new Int32Array(Math.ceil(mask.length / 4))
  new Uint8Array(words.buffer).set(mask)
  return words
}

/** `(first ^ a) & (second ^ b) ^ c`, which can express AND, OR and AND NOT. */
function join(first: Uint8Array, second: Uint8Array, [a, b, c]: [number, number, number]): Uint8Array {
  const [left, right] = [wordsOf(first), wordsOf(second)]
  const words = new Int32Array(left.length)
  for (let i = 0; i < words.length; i++) words[i] = ((left[i]! ^ a) & (right[i]! ^ b)) ^ c
  return new Uint8Array(words.buffer, 0, first.length)
}

/** The inputs are not modified, but the result may be one of them. */
export function maskAnd(first: Mask, second: Mask): Mask {
  return !first || !second || first === second ? (first ?? second) : join(first, second, [0, 0, 0])
}

/** Absent if either input is absent. */
export function maskOr(first: Mask, second: Mask): Mask {
  if (!first || !second) return undefined
  return first === second ? first : join(first, second, [ONES, ONES, ONES])
}

/** The pixels of the first mask that are not in the second. */
export const maskAndNot = (first: Mask, second: Uint8Array): Uint8Array =>
  join(first ?? second, second, [first ? 0 : ONES, ONES, 0])

export const isEmpty = (mask: Mask): boolean =>
  mask !== undefined && !Buffer.from(mask.buffer, mask.byteOffset, mask.length).includes(1)

/** The number of pixels that a mask keeps. */
export function countOf(mask: Uint8Array): number {
  const words = wordsOf(mask)
  let count = 0
  for (let i = 0; i < words.length; i++) count += Math.imul(words[i]!, ONES) >>> 24
  return count
}

export const pixelsOf = ({ width, height }: Pick<Window, 'width' | 'height'>): number => width * height
