import fc from 'fast-check'
import { expect, test } from 'vitest'
import { forEachTouchingPair } from '../../../src/engine/geo/box-pairs.js'

const box = fc.tuple(fc.nat(20), fc.nat(20), fc.nat(6), fc.nat(6)).map(([x, y, w, h]) => [x, y, x + w, y + h])

test('finds each pair that comparing every box with every other finds', () => {
  fc.assert(
    fc.property(fc.array(box, { maxLength: 70, size: 'max' }), (boxes) => {
      const touch = (a, b) => a[0] <= b[2] && b[0] <= a[2] && a[1] <= b[3] && b[1] <= a[3]
      const expected = boxes.flatMap((a, i) =>
        boxes.flatMap((b, j) => (i < j && touch(a, b) ? `${i} ${j}` : [])),
      )
      const found = []
      forEachTouchingPair(boxes.flat(), (a, b) => found.push(`${Math.min(a, b)} ${Math.max(a, b)}`) > 0)
      expect(found.sort()).toEqual(expected.sort())
    }),
  )
})
