import fc from 'fast-check'
import proj4 from 'proj4'
import { expect, test } from 'vitest'
import { blocksOf, gridOver, subgrid, wholeOf } from '../../../src/engine/geo/grid.js'
import { Warper } from '../../../src/engine/raster/warp/warper.js'
import { memoryRaster } from '../../support/memory-raster.js'

const UTM = 'EPSG:32633'
const pattern = (x, y) => ((x * 7 + y * 13 + x * y * 5) % 23) * 10 + 10

/** Gives the values, with null for what is masked. */
async function warp(raster, target, { kernel = 'nearest', nodata, window = wholeOf(target) } = {}) {
  const view = new Warper(target).view(raster, { upsampling: kernel, downsampling: kernel })
  const [plane] = (await view.read(window, [{ index: 0, nodata }])) ?? []
  return Array.from({ length: window.width * window.height }, (_, i) =>
    !plane || plane.mask?.[i] === 0 ? null : plane.values[i],
  )
}

/** GDAL 3.10 on the same pattern, for pixels of 0.7 and of 2. */
const BY_GDAL = {
  nearest: [
    [20.0, 160.0, 220.0, 180.0],
    [180.0, 100.0, 220.0, 110.0],
  ],
  bilinear: [
    [84.25, 150.75, 205.35, 183.65],
    [158.54, 144.73, 151.23, 151.11],
  ],
  cubic: [
    [69.89, 158.69, 221.63, 186.88],
    [165.36, 146.77, 159.42, 157.28],
  ],
  cubicspline: [
    [106.05, 138.73, 166.3, 174.12],
    [148.54, 141.91, 141.56, 148.28],
  ],
  lanczos: [
    [79.04, 163.69, 226.17, 192.47],
    [167.7, 148.24, 162.53, 163.31],
  ],
  average: [
    [48.57, 162.86, 220.0, 180.0],
    [162.85, 141.85, 159.85, 149.1],
  ],
  mode: [
    [20.0, 160.0, 220.0, 180.0],
    [20.0, 210.0, 190.0, 230.0],
  ],
  min: [
    [20.0, 160.0, 220.0, 180.0],
    [20.0, 60.0, 10.0, 50.0],
  ],
  max: [
    [220.0, 180.0, 220.0, 180.0],
    [220.0, 230.0, 220.0, 230.0],
  ],
  med: [
    [20.0, 160.0, 220.0, 180.0],
    [180.0, 140.0, 160.0, 170.0],
  ],
  q1: [
    [20.0, 160.0, 220.0, 180.0],
    [140.0, 100.0, 120.0, 110.0],
  ],
  q3: [
    [220.0, 180.0, 220.0, 180.0],
    [200.0, 210.0, 200.0, 220.0],
  ],
}

test.each(Object.entries(BY_GDAL))('%s gives what GDAL gives', async (kernel, expected) => {
  const raster = memoryRaster(gridOver(UTM, [500_000, 5_000_000, 500_016, 5_000_016], 16, 16), pattern)
  for (const [i, size] of [0.7, 2].entries()) {
    const target = { crs: UTM, width: 2, height: 2, transform: [size, 0, 500_006.3, 0, -size, 5_000_009.6] }
    expect(await warp(raster, target, { kernel })).toEqual(
      expected[i].map((value) => expect.closeTo(value, 1)),
    )
  }
})

test.each([
  ['EPSG:3857', [1_660_000, 5_620_000, 1_760_000, 5_720_000]],
  ['EPSG:4326', [15.1, 45.2, 15.9, 45.9]],
])('positions in %s are within a hundredth of a pixel of the exact ones', async (crs, box) => {
  const source = gridOver(UTM, [400_000, 4_900_000, 700_000, 5_200_000], 1000, 1000)
  const eastings = memoryRaster(source, (x) => 400_000 + 300 * (x + 0.5), { Samples: Float64Array })
  const target = gridOver(crs, box, 400, 400)
  const [a, , c, , e, f] = target.transform
  const exact = proj4(crs, '+proj=utm +zone=33 +datum=WGS84')
  const values = await warp(eastings, target, { kernel: 'bilinear' })
  for (let i = 0; i < values.length; i += 397) {
    const [easting] = exact.forward([c + a * ((i % 400) + 0.5), f + e * (Math.floor(i / 400) + 0.5)])
    expect(Math.abs(values[i] - easting)).toBeLessThan(2)
  }
})

test('a pixel is the same in any window, and on any part of the grid', async () => {
  const raster = memoryRaster(gridOver(UTM, [500_000, 5_000_000, 506_000, 5_006_000], 60, 60), pattern)
  const target = gridOver('EPSG:3857', [1_669_000, 5_644_000, 1_679_000, 5_654_000], 40, 40)
  const kernels = fc.constantFrom(...Object.keys(BY_GDAL))
  await fc.assert(
    fc.asyncProperty(kernels, fc.integer({ min: 7, max: 39 }), async (kernel, side) => {
      const whole = await warp(raster, target, { kernel, nodata: 10 })
      expect(whole.filter(Boolean).length).toBeGreaterThan(500)
      for (const window of blocksOf(wholeOf(target), side, side)) {
        const { left, top, width, height } = window
        const rows = Array.from({ length: height }, (_, y) =>
          whole.slice((top + y) * 40 + left).slice(0, width),
        )
        expect(await warp(raster, target, { kernel, nodata: 10, window })).toEqual(rows.flat())
        expect(await warp(raster, subgrid(target, window), { kernel, nodata: 10 })).toEqual(rows.flat())
      }
    }),
    { numRuns: 15 },
  )
})

test.each(Object.keys(BY_GDAL))('%s never blends no-data in', async (kernel) => {
  const raster = memoryRaster(gridOver(UTM, [0, 0, 16, 16], 16, 16), (x, y) => (x > y ? -9999 : 100))
  for (const side of [5, 37]) {
    const values = await warp(raster, gridOver(UTM, [0, 0, 16, 16], side, side), { kernel, nodata: -9999 })
    expect(new Set(values.map((value) => value && Math.round(value * 1000)))).toEqual(
      new Set([100_000, null]),
    )
  }
})

test('reads the coarsest overview that is fine enough', async () => {
  const box = [0, 0, 640, 640]
  const raster = memoryRaster(gridOver(UTM, box, 64, 64), (_x, _y, level) => level, { overviews: [2, 4, 8] })
  const levelFor = async (side) => (await warp(raster, gridOver(UTM, box, side, side)))[0]
  expect(await Promise.all([128, 64, 33, 32, 20, 16, 2].map(levelFor))).toEqual([0, 0, 0, 1, 1, 2, 3])
})

test('longitudes from 0 to 360 meet those from -180 to 180, in both directions', async () => {
  const strip = (west, east) => gridOver('EPSG:4326', [west, 0, east, 1], east - west, 1)
  expect(
    await warp(
      memoryRaster(strip(0, 360), (x) => x),
      strip(-2, 2),
    ),
  ).toEqual([358, 359, 0, 1])
  expect(
    await warp(
      memoryRaster(strip(-180, 180), (x) => x),
      strip(178, 182),
    ),
  ).toEqual([358, 359, 0, 1])
})

test('a large raster without overviews is read in bounded parts', async () => {
  const box = [0, 0, 4000, 4000]
  const raster = memoryRaster(gridOver(UTM, box, 4000, 4000), (x) => x >> 4, { Samples: Uint8Array })
  const values = await warp(raster, gridOver(UTM, box, 10, 10))
  expect(values.slice(90)).toEqual([12, 37, 62, 87, 112, 137, 162, 187, 212, 237])
  expect(Math.max(...raster.reads.map(({ width, height }) => width * height))).toBeLessThan(9e6)
})

const KERNELS = [
  ...'nearest bilinear cubic cubicspline lanczos'.split(' '),
  ...'average mode min max med q1 q3'.split(' '),
]

test('bilinear blends the first and last columns of a global grid', async () => {
  const world = memoryRaster(gridOver('EPSG:4326', [0, -90, 360, 90], 36, 18), (x) => (x === 0 ? 100 : 90))
  const target = gridOver('EPSG:4326', [-5, 0, 5, 5], 2, 1)
  expect(await warp(world, target, { kernel: 'bilinear' })).toEqual(
    [92.5, 97.5].map((v) => expect.closeTo(v, 4)),
  )
})

test.each([
  ['0 to 360', 'EPSG:4326', 360, 0, 36, [-360, 0, 360]],
  ['-180 to 180', 'EPSG:4326', 360, -180, 36, [-180, 180]],
  ['0 to 360 with both ends', 'EPSG:4326', 360, -5, 37, [-5, 355]],
  ['grads', 'EPSG:4807', 400, -200, 36, [200]],
  ['EASE-Grid 2', 'EPSG:6933', 34_735_060.890_322_7, -17_367_530.445_161_4, 36, [17_367_530.445_161_4]],
])(
  'every kernel reads across the edge of a global grid as across its middle: %s',
  async (_, crs, world, west, width, edges) => {
    const pixel = world / 36
    const grid = gridOver(crs, [west, -6 * pixel, west + width * pixel, 6 * pixel], width, 12)
    const raster = memoryRaster(grid, (x, y) => pattern(x % 36, y))
    // A raster too narrow to wrap, with the same values around its middle as the other has around its edge.
    const local = memoryRaster(
      gridOver(crs, [-12 * pixel, -6 * pixel, 12 * pixel, 6 * pixel], 24, 12),
      (x, y) => pattern((x + 24) % 36, y),
    )
    for (const kernel of KERNELS) {
      for (const side of [2, 9]) {
        const around = (x) =>
          gridOver(crs, [x - 2.1 * pixel, -2.2 * pixel, x + 2.2 * pixel, 2.1 * pixel], side, side)
        const expected = (await warp(local, around(0), { kernel })).map((value) => expect.closeTo(value, 2))
        for (const edge of edges)
          expect(await warp(raster, around(edge), { kernel }), kernel).toEqual(expected)
      }
    }
  },
)

test('a window on the edge of a global grid reads only the columns near it', async () => {
  const world = memoryRaster(gridOver('EPSG:4326', [-180, -90, 180, 90], 3600, 1800), (x) => x)
  expect(await warp(world, gridOver('EPSG:4326', [179.8, 0, 180.2, 0.1], 4, 1))).toEqual([3598, 3599, 0, 1])
  expect(world.reads.map(({ width }) => width)).toEqual([2, 2])
})
