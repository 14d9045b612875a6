import { Clipper, FillRule } from 'clipper2-ts'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { areaOfBbox, ringOfBbox } from '../../../src/engine/geo/geometry.js'
import { blocksOf, gridOver, wholeOf } from '../../../src/engine/geo/grid.js'
import { GeometryMask } from '../../../src/engine/geo/rasterize.js'

const SIDE = 6
const GRID = { crs: 'EPSG:32633', width: SIDE, height: SIDE, transform: [1, 0, 0, 0, 1, 0] }
const multi = (...coordinates) => ({ type: 'MultiPolygon', coordinates })

function weightsOf(area, { grid = GRID, rule = 'WEIGHTED', block = grid.width } = {}) {
  const mask = new GeometryMask(area, grid.crs, grid)
  const weights = Array(grid.width * grid.height)
  for (const window of blocksOf(wholeOf(grid), block, block)) {
    const { inside, fractions } = mask.coverage(window, rule)
    for (const [i, value] of inside.entries()) {
      const [row, column] = [window.top + Math.floor(i / window.width), window.left + (i % window.width)]
      weights[row * grid.width + column] = fractions.get(i) ?? value
    }
  }
  return weights
}

function byClipper(rings) {
  const pathOf = (ring) => ring.map(([x, y]) => ({ x: Math.round(x * 1e7), y: Math.round(y * 1e7) }))
  const paths = rings.map(pathOf).map((path) => (Clipper.area(path) > 0 ? path : path.toReversed()))
  return Array.from({ length: SIDE * SIDE }, (_, i) => {
    const [x, y] = [i % SIDE, Math.floor(i / SIDE)]
    const pixel = pathOf(ringOfBbox([x, y, x + 1, y + 1]))
    return Math.abs(Clipper.areaPaths(Clipper.intersect(paths, [pixel], FillRule.NonZero))) / 1e14
  })
}

test('fractions are those of exact clipping, for parts that overlap and in any window', () => {
  // Quarters put many vertices and edges on the boundaries of pixels.
  const coordinate = fc.integer({ min: -8, max: 4 * SIDE + 8 }).map((quarters) => quarters / 4)
  const triangle = fc.array(fc.tuple(coordinate, coordinate), { minLength: 3, maxLength: 3 })
  const parts = fc.array(
    triangle.map((points) => [...points, points[0]]),
    { minLength: 1, maxLength: 5 },
  )
  fc.assert(
    fc.property(parts, fc.integer({ min: 1, max: SIDE }), (rings, block) => {
      const [area, expected] = [multi(...rings.map((ring) => [ring])), byClipper(rings)]
      expect(weightsOf(area, { block })).toEqual(expected.map((share) => expect.closeTo(share, 5)))
      expect(weightsOf(area, { block, rule: 'OVERLAP' })).toEqual(
        expected.map((share) => Number(share > 1e-6)),
      )
    }),
    { numRuns: 150 },
  )
})

const ring = (...values) =>
  [...values, ...values.slice(0, 2)].flatMap((x, i, all) => (i % 2 ? [] : [[x, all[i + 1]]]))
const ROW = { ...GRID, width: 3, height: 1 }

test.each([
  ['a hole, whichever way it runs', [[ringOfBbox([-1, -1, 4, 2]), ringOfBbox([0.5, 0, 2, 1])]], [0.5, 0, 1]],
  [
    'a part in the hole of another',
    [[ringOfBbox([-1, -1, 4, 2]), ringOfBbox([0, 0, 3, 1])], [ringOfBbox([1, 0, 1.5, 1])]],
    [0, 0.5, 0],
  ],
  ['the same part twice', [[ringOfBbox([0, 0, 0.25, 1])], [ringOfBbox([0, 0, 0.25, 1])]], [0.25, 0, 0]],
  ['a ring that crosses itself', [[ring(1, 0, 2, 1, 2, 0, 1, 1)]], [0, 0.5, 0]],
  ['a spike without area', [[ring(0, 0, 1, 0, 1, 0.5, 2.7, 0.6, 1, 0.5, 1, 1, 0, 1)]], [1, 0, 0]],
  ['a field of a billionth of a pixel', [[ringOfBbox([1.2, 0.2, 1.2001, 0.20001])]], [0, 1e-9, 0]],
])('%s', (_, polygons, expected) => {
  expect(weightsOf(multi(...polygons), { grid: ROW })).toEqual(
    expected.map((share) => expect.closeTo(share, 12)),
  )
  expect(weightsOf(multi(...polygons), { grid: ROW, rule: 'OVERLAP' })).toEqual(expected.map(Math.ceil))
})

test('an edge on a pixel boundary adds no pixel, although degrees are rounded', () => {
  const grid = gridOver('EPSG:4326', [170.1, 60.1, 170.1009, 60.1009], 9, 9)
  const area = areaOfBbox([170.1003, 60.1001, 170.1007, 60.1006])
  for (const rule of ['OVERLAP', 'WEIGHTED'])
    expect(weightsOf(area, { grid, rule }).filter(Boolean)).toEqual(Array(20).fill(1))
})

test('two circles of 50,000 vertices cover their union', () => {
  const circle = (x) =>
    Array.from({ length: 50_000 }, (_, i) => (2 * Math.PI * (i % 49_999)) / 49_999).map((a) => [
      x + 2 * Math.cos(a),
      3 + 2 * Math.sin(a),
    ])
  const total = weightsOf(multi([circle(2)], [circle(4)])).reduce((sum, share) => sum + share)
  expect(total).toBeCloseTo((16 * Math.PI) / 3 + 2 * Math.sqrt(3), 6)
})
