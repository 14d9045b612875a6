import { expect, test } from 'vitest'
import { squareKilometres } from '../../../src/engine/geo/measure.js'

const ring = (text) => [...text.split(', '), text.split(', ')[0]].map((point) => point.split(' ').map(Number))

// From pyproj's Geod, with a vertex added every thousandth of a degree.
test.each([
  [['14 46, 15 46, 15 47, 14 47'], 8532.90156],
  [['-70 -80, -60 -78, -65 -72'], 100576.4938],
  [['0 -1, 3 -1, 3 2, 0 2', '1 0, 1 1, 2 1, 2 0'], 98456.76432],
])('%j covers %d km²', (rings, expected) => {
  const actual = squareKilometres({ type: 'Polygon', coordinates: rings.map(ring) })
  expect(actual / expected).toBeCloseTo(1, 7)
})
