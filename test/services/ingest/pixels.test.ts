// From a BYOC tile to the values that a script sees. The first cases are bugs that other servers have had.
import { expect, test } from 'vitest'
import { byocCollection } from '../../support/byoc.js'
import { fixture } from '../../support/fixtures.js'
import { requestFor, script, valuesOf } from '../../support/imagery.js'
import { sharedServer } from '../../support/server.js'
import { box, ok } from '../../support/stac.js'
import { geotiff } from '../../support/tiff.js'

const server = await sharedServer()

async function ingested(files, fields, tile) {
  const collection = await byocCollection(server, fields)
  const added = await collection.ingest('(BAND).tif', files, tile)
  expect(added.additionalData.failedIngestionCause).toBeUndefined()
  return { ...collection, tile: added }
}

/** Pixels of 10 m from the corner that the test files share, unless `bounds` says otherwise. */
function render({ type }, bands, { width = 2, height = 1, left = 0, units, ...more } = {}) {
  const bbox = [500_000 + 10 * left, 5_000_000 - 10 * height, 500_000 + 10 * (left + width), 5_000_000]
  const evalscript = script([{ bands, units }], `[${bands.map((band) => `s.${band}`)}]`, {
    bands: bands.length,
  })
  return valuesOf(server.admin, requestFor(type, evalscript, { width, height, bounds: { bbox }, ...more }))
}

const inCrs = (code, bbox) => ({ bbox, properties: { crs: `http://www.opengis.net/def/crs/EPSG/0/${code}` } })

test('statistics mask each band by its own no-data pixels', async () => {
  const value = (x, _, band) => (x === band ? 65535 : 10 * (band + 1))
  const { type } = await ingested(
    { 'v.tif': geotiff({ bands: 2, nodata: 65535, value }) },
    {},
    { sensingTime: '2020-01-01' },
  )
  // An input has one dataMask, so each band is an input.
  const evalscript = `
    function setup() {
      return {
        input: [{ datasource: 'a', bands: ['v_1', 'dataMask'] }, { datasource: 'b', bands: ['v_2', 'dataMask'] }],
        output: [{ id: 'a', bands: 1 }, { id: 'b', bands: 1 }, { id: 'dataMask', bands: ['a', 'b'] }],
      }
    }
    function evaluatePixel({ a: [a], b: [b] }) { return { a: [a.v_1], b: [b.v_2], dataMask: [a.dataMask, b.dataMask] } }`
  const timeRange = { from: '2020-01-01T00:00:00Z', to: '2020-01-02T00:00:00Z' }
  const { data } = ok(
    await server.admin.post('/api/v1/statistics', {
      input: {
        bounds: inCrs(32633, [500_000, 4_999_990, 500_040, 5_000_000]),
        data: [
          { type, id: 'a' },
          { type, id: 'b' },
        ],
      },
      aggregation: { timeRange, aggregationInterval: { of: 'P1D' }, width: 4, height: 1, evalscript },
    }),
  )
  const { a, b } = data[0].outputs
  expect([a.bands.B0.stats, b.bands.B0.stats]).toMatchObject([
    { min: 10, max: 10, noDataCount: 1 },
    { min: 20, max: 20, noDataCount: 1 },
  ])
})

test('a grid over longitudes 200 to 330 is drawn at -160 to -30', async () => {
  const collection = await ingested({
    'v.tif': geotiff({ epsg: 4326, origin: [200, 10], width: 13, height: 2, value: (x) => x + 1 }),
  })
  const bounds = inCrs(3857, [-20_037_508.34, -1000, 20_037_508.34, 1000])
  expect(await render(collection, ['v'], { width: 36, bounds })).toEqual([
    0,
    0,
    ...Array.from({ length: 13 }, (_, x) => x + 1),
    ...Array(21).fill(0),
  ])
  expect(ok(await collection.item(collection.tile.id)).bbox).toEqual([-160, -10, -30, 10])
})

test('south-up and rotated grids come out with north at the top', async () => {
  const southUp = await ingested({ 'v.tif': fixture('tiffs/south_up.tif') })
  expect(await render(southUp, ['v'], { height: 2 })).toEqual([58, 60, 55, 57])
  const rotated = await ingested({ 'v.tif': fixture('tiffs/rotated.tif') })
  expect(await render(rotated, ['v'], { height: 2 })).toEqual([47, 50, 45, 48])
})

test('scale and offset give physical values, and class bands stay as they are', async () => {
  const metadata =
    '<Item name="SCALE" sample="0" role="scale">0.0001</Item><Item name="OFFSET" sample="0" role="offset">-0.1</Item>'
  const collection = await ingested({
    'v.tif': geotiff({ value: () => 2000, metadata }),
    'classes.tif': geotiff({ value: () => 4 }),
  })
  expect(await render(collection, ['v', 'classes'], { width: 1, units: 'PHYSICAL' })).toEqual([
    Math.fround(0.1),
    4,
  ])
  expect(await render(collection, ['v', 'classes'], { width: 1 })).toEqual([2000, 4])
})

test('a PixelIsPoint tiepoint is the centre of its pixel', async () => {
  const collection = await ingested({
    'v.tif': geotiff({ epsg: 3857, origin: [100, 200], pixelIsPoint: true }),
  })
  expect(collection.tile.tileGeometry.coordinates[0]).toContainEqual([95, 205])
  expect(await render(collection, ['v'], { width: 3, bounds: inCrs(3857, [85, 200, 115, 205]) })).toEqual([
    0, 1, 2,
  ])
})

test.each([
  [9, [16, 1, 0, 0]],
  [undefined, [16, 1, 0, 1]],
])('a tile that was never written is no-data, or zero: no-data %s', async (nodata, expected) => {
  const collection = await ingested({ 'v.tif': geotiff({ width: 32, absentTiles: [1], nodata }) })
  expect(await render(collection, ['v', 'dataMask'], { left: 15 })).toEqual(expected)
})

test("a JPEG's internal mask decides, and its black pixels stay", async () => {
  const collection = await ingested({ 'v.tif': fixture('tiffs/jpeg_mask.tif') })
  expect(await render(collection, ['v_1', 'dataMask'], { left: 4 })).toEqual([0, 0, 0, 1])
})

test('reprojected and overzoomed, cubic resampling is smooth and nearest is not', async () => {
  const collection = await ingested({ 'v.tif': geotiff({ value: (x) => 100 * x }) })
  const bounds = inCrs(4326, [15.0005, 45.1528, 15.0015, 45.15281])
  const largestStep = async (upsampling) => {
    const row = await render(collection, ['v'], { width: 80, bounds, processing: { upsampling } })
    return Math.max(...row.slice(1).map((value, i) => Math.abs(value - row[i])))
  }
  expect(await largestStep('NEAREST')).toBe(100)
  expect(await largestStep('BICUBIC')).toBeLessThan(12)
})

test('bands of different resolutions line up', async () => {
  const collection = await ingested({
    'a.tif': geotiff(),
    'b.tif': geotiff({ width: 8, height: 8, pixel: 20 }),
  })
  expect(await render(collection, ['a', 'b'], { width: 3 })).toEqual([1, 1, 2, 1, 3, 2])
})

test('a tile across the antimeridian is found and drawn on both sides', async () => {
  const collection = await ingested({
    'v.tif': geotiff({ epsg: 32660, origin: [800_000, 100_000], pixel: 5000, value: () => 5 }),
  })
  expect(ok(await collection.item(collection.tile.id)).geometry.type).toBe('MultiPolygon')
  for (const west of [179.8, -179.9]) {
    expect(await render(collection, ['v'], { bounds: inCrs(4326, [west, 0.5, west + 0.1, 0.6]) })).toEqual([
      5, 5,
    ])
  }
})

test('a tile around the pole covers it', async () => {
  const collection = await ingested({
    'v.tif': geotiff({ epsg: 3031, origin: [-80_000, 80_000], pixel: 10_000, value: () => 5 }),
  })
  expect(await render(collection, ['v'], { width: 4, bounds: inCrs(4326, [-180, -90, 180, -89.9]) })).toEqual(
    [5, 5, 5, 5],
  )
})

test("the top tile's cover wins even where it has no data, and an undated tile matches any time", async () => {
  const collection = await ingested(
    { 'v.tif': geotiff({ value: () => 1, nodata: 0 }) },
    {},
    { sensingTime: '2020-01-01' },
  )
  const coverGeometry = {
    ...box(500_000, 4_999_900, 500_020, 5_000_000),
    crs: { properties: { name: 'EPSG:32633' } },
  }
  await collection.ingest(
    'top/(BAND).tif',
    { 'top/v.tif': geotiff({ value: (x) => (x === 1 ? 0 : 2), nodata: 0 }) },
    { coverGeometry },
  )
  const dataFilter = { timeRange: { from: '2019-01-01T00:00:00Z', to: '2021-01-01T00:00:00Z' } }
  expect(await render(collection, ['v'], { width: 3, dataFilter })).toEqual([2, 0, 1])
})

test('a renamed band is found by its new name only, with the no-data value that is set now', async () => {
  const collection = await ingested({ 'v.tif': geotiff({ bands: 2 }) })
  ok(await collection.update({ noData: 2, additionalData: { bands: { height: { source: 'v' } } } }))
  expect(await render(collection, ['height', 'dataMask'])).toEqual([1, 1, 0, 0])
  for (const gone of ['v_1', 'v_2', 'unused2'])
    await expect(render(collection, [gone])).rejects.toThrow(/height/)
})

test.each(['local', 'remote'])(
  'a file in %s that is replaced and reingested is not served from the cache',
  async (bucket) => {
    const collection = await ingested({ 'v.tif': geotiff({ value: () => 1 }) }, { bucket })
    const onEveryThread = () =>
      Promise.all(Array.from({ length: 8 }, () => render(collection, ['v'], { width: 1 })))
    expect((await onEveryThread()).flat()).toEqual(Array(8).fill(1))
    await collection.put({ 'v.tif': geotiff({ value: () => 2 }) })
    await collection.reingest(collection.tile.id)
    expect((await onEveryThread()).flat()).toEqual(Array(8).fill(2))
  },
)
