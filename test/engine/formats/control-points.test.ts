// test/interop/test_control_points.py compares the placement with GDAL's.
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { rasterOpener, tiff } from '../../../src/engine/formats/registry.js'
import { apply, invert } from '../../../src/engine/geo/affine.js'
import { parseCalibration } from '../../../src/engine/products/sentinel1-calibration.js'
import { RasterCache } from '../../../src/engine/raster/cache.js'
import { SwathError } from '../../../src/errors.js'
import { memoryFiles } from '../../support/fixtures.js'
import { calibrationXml, withControlPoints } from '../../support/products.js'
import { WORLD } from '../../support/sidecars.js'

const open = (points, options, others) =>
  rasterOpener(
    memoryFiles({ 'x.tif': withControlPoints(points, options), ...others }),
    new RasterCache(2 ** 20),
  )({ href: 'x.tif' })

const cornersOf = (west, east, north, south) => [
  [0, 0, west, north],
  [16, 0, east, north],
  [0, 16, west, south],
  [16, 16, east, south],
]
const CORNERS = cornersOf(500_000, 500_160, 5_000_160, 5_000_000)

function pixelAt({ controlPoints: { approximate, toApproximate } }, x, y) {
  return apply(invert(approximate.transform), ...toApproximate(x, y))
}

test.each([
  ['give one pixel two positions', [...CORNERS, [0, 0, 500_001, 5_000_160]]],
  ['lie on one line', [0, 1, 2].map((i) => [i, i, 500_000 + i, 5_000_000 + i * i])],
  ['lie on one line', [...CORNERS.slice(0, 2), [0, 16, 500_080, 5_000_160]]],
  [
    'fold the image',
    [...CORNERS, [7, 8, 500_140, 5_000_080], [9, 8, 500_020, 5_000_080], [8, 8, 500_080, 5_000_080]],
  ],
  ['are not all numbers', [...CORNERS, [8, 8, Number.NaN, 0]]],
  ['limit of 2000', Array.from({ length: 2001 }, (_, i) => [i % 50, i / 50, i % 50, i / 50])],
])('control points are rejected: %s', async (reason, points) => {
  await expect(open(points)).rejects.toThrow(new RegExp(`^x.tif has .*${reason}.*gdalwarp`))
})

test.each([
  ['across the antimeridian', cornersOf(179, -179, 1, 0), [-179.5, 0.25], [12, 12]],
  ['around most of the Earth', cornersOf(-170, 170, 80, -80), [85, 40], [12, 4]],
  ['up to a pole', cornersOf(0, 40, 90, 70), [10, 80], [4, 8]],
  ['of which one is repeated', [...cornersOf(0, 4, 4, 0), [0, 0, 0, 4]], [1, 1], [4, 12]],
])('four corners in degrees, %s', async (_, points, position, pixel) => {
  const found = pixelAt(await open(points, { epsg: 4326 }), ...position)
  expect(found).toEqual(pixel.map((value) => expect.closeTo(value, 6)))
})

test('a world file outranks control points', async () => {
  const raster = await open(CORNERS, {}, { 'x.tfw': Buffer.from(WORLD) })
  expect([raster.controlPoints, raster.levels[0].transform]).toEqual([
    undefined,
    [10, 0, 500_000, 0, -10, 5_000_000],
  ])
})

test('a large image of uncompressed rows gets overviews that read only their rows', async () => {
  const size = { width: 4100, height: 41, tile: 0, type: Uint32Array, value: (x, y) => 10_000 * y + x }
  const raster = await open(CORNERS, size)
  expect(raster.levels.map(({ width, height }) => [width, height])).toEqual([
    [4100, 41],
    [1025, 11],
    [513, 6],
    [257, 3],
  ])
  const window = { left: 255, top: 1, width: 2, height: 2 }
  // The centres of these pixels are at the columns 4076.1 and 4092.0, and the rows 20.5 and 34.2.
  expect([...(await raster.read(3, window, [0]))[0].values]).toEqual([204_076, 204_092, 344_076, 344_092])
  expect(await raster.bytesToRead(3, window, [0])).toBe(2 * 4100 * 4)
})

test('any control points are either passed through or rejected', async () => {
  const coordinate = fc.oneof(fc.integer({ min: -8, max: 24 }), fc.double())
  const more = fc.array(fc.tuple(coordinate, coordinate, coordinate, coordinate), { maxLength: 3 })
  let accepted = 0
  await fc.assert(
    fc.asyncProperty(more, async (given) => {
      const points = [
        ...CORNERS,
        ...given.map(([x, y, u, v]) => [x, y, 500_000 + 10 * x + u, 5_000_160 - 10 * y + v]),
      ]
      try {
        await tiff.inspect(memoryFiles({ 'x.tif': withControlPoints(points) }), 'x.tif')
      } catch (error) {
        return void expect(error).toBeInstanceOf(SwathError)
      }
      accepted++
      const raster = await open(points)
      for (const [column, row, x, y] of points) {
        const found = pixelAt(raster, x, y)
        expect(Math.hypot(found[0] - column, found[1] - row)).toBeLessThan(0.51)
      }
    }),
    { numRuns: 300 },
  )
  expect(accepted).toBeGreaterThan(50)
})

test('a damaged calibration file gives a usable table or an error that names it', () => {
  const xml = calibrationXml()
  const outcomes = new Set()
  fc.assert(
    fc.property(fc.nat(xml.length), fc.nat(12), fc.string({ maxLength: 2 }), (at, length, text) => {
      let vectors
      try {
        vectors = parseCalibration('c.xml', xml.slice(0, at) + text + xml.slice(at + length), 'gamma')
      } catch (error) {
        expect([error instanceof SwathError, error.message]).toEqual([
          true,
          expect.stringMatching(/^c\.xml /),
        ])
      }
      outcomes.add(Boolean(vectors))
      for (const { line, values } of vectors ?? [])
        expect(line + Math.log(Math.min(...values))).toSatisfy(Number.isFinite)
    }),
    { numRuns: 500 },
  )
  expect(outcomes.size).toBe(2)
})
