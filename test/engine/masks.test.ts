import fc from 'fast-check'
import { expect, test } from 'vitest'
import { countOf, isEmpty, maskAnd, maskAndNot, maskOr } from '../../src/engine/image/masks.js'

test('masks of any length and alignment are joined pixel by pixel', () =>
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(1), fc.nat(1))), fc.nat(4), (pairs, offset) => {
      const maskOf = (side) =>
        Uint8Array.from([...new Array(offset).fill(1), ...pairs.map((pair) => pair[side])]).subarray(offset)
      const [first, second] = [maskOf(0), maskOf(1)]
      expect([...maskAnd(first, second)]).toEqual(pairs.map(([a, b]) => a & b))
      expect([...maskOr(first, second)]).toEqual(pairs.map(([a, b]) => a | b))
      expect([...maskAndNot(first, second)]).toEqual(pairs.map(([a, b]) => a & (1 - b)))
      expect([...maskAndNot(undefined, second)]).toEqual(pairs.map(([, b]) => 1 - b))
      expect(countOf(maskAndNot(undefined, first))).toBe(pairs.filter(([a]) => !a).length)
      expect(isEmpty(first)).toBe(pairs.every(([a]) => !a))
    }),
  ))
