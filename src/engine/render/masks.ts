// A mask has a byte for each pixel, 0 where it is left out. An absent mask leaves none out.
import type { Window } from '../geo/grid.js'

export type Mask = Uint8Array | undefined

/** Where both hold. Neither is changed, but the result may be one of them. */
export function both(first: Mask, second: Mask): Mask {
  if (!first || !second || first === second) return first ?? second
  const result = first.slice()
  // Gaps are few or long, and `indexOf` passes over the rest at the speed of memory.
  for (let i = second.indexOf(0); i >= 0; i = second.indexOf(0, i)) {
    while (second[i] === 0) result[i++] = 0
  }
  return result
}

/** Where either holds. */
export function either(first: Mask, second: Mask): Mask {
  if (!first || !second) return undefined
  return first === second ? first : first.map((flag, i) => flag | second[i]!)
}

/** Where the first holds and the second does not. */
export function without(first: Mask, second: Uint8Array): Uint8Array {
  const result = new Uint8Array(second.length)
  for (let i = second.indexOf(0); i >= 0; i = second.indexOf(0, i)) {
    for (; second[i] === 0; i++) result[i] = first ? first[i]! : 1
  }
  return result
}

export function isEmpty(mask: Mask): boolean {
  if (!mask) return false
  for (let i = 0; i < mask.length; i++) if (mask[i] !== 0) return false
  return true
}

export const pixelsOf = ({ width, height }: Window): number => width * height
