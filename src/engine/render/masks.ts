// A mask has a byte for each pixel: 1, or 0 where it is left out. An absent mask leaves none out.
import type { Window } from '../geo/grid.js'

export type Mask = Uint8Array | undefined

const ONES = 0x01010101

/** Four pixels to a word. The last word is filled up with zeros. */
function wordsOf(mask: Uint8Array): Int32Array {
  if (mask.byteOffset % 4 === 0 && mask.length % 4 === 0) {
    return new Int32Array(mask.buffer, mask.byteOffset, mask.length / 4)
  }
  const words = new Int32Array(Math.ceil(mask.length / 4))
  new Uint8Array(words.buffer).set(mask)
  return words
}

/** `(first ^ a) & (second ^ b) ^ c`, which is any of the three joins. */
function join(first: Uint8Array, second: Uint8Array, [a, b, c]: [number, number, number]): Uint8Array {
  const [left, right] = [wordsOf(first), wordsOf(second)]
  const words = new Int32Array(left.length)
  for (let i = 0; i < words.length; i++) words[i] = ((left[i]! ^ a) & (right[i]! ^ b)) ^ c
  return new Uint8Array(words.buffer, 0, first.length)
}

/** Where both hold. Neither is changed, but the result may be one of them. */
export function both(first: Mask, second: Mask): Mask {
  return !first || !second || first === second ? (first ?? second) : join(first, second, [0, 0, 0])
}

/** Where either holds. */
export function either(first: Mask, second: Mask): Mask {
  if (!first || !second) return undefined
  return first === second ? first : join(first, second, [ONES, ONES, ONES])
}

/** Where the first holds and the second does not. */
export const without = (first: Mask, second: Uint8Array): Uint8Array =>
  join(first ?? second, second, [first ? 0 : ONES, ONES, 0])

export const isEmpty = (mask: Mask): boolean =>
  mask !== undefined && !Buffer.from(mask.buffer, mask.byteOffset, mask.length).includes(1)

/** The number of pixels that it leaves in. */
export function countOf(mask: Uint8Array): number {
  const words = wordsOf(mask)
  let count = 0
  for (let i = 0; i < words.length; i++) count += Math.imul(words[i]!, ONES) >>> 24
  return count
}

export const pixelsOf = ({ width, height }: Window): number => width * height
