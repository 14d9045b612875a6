// JPEG 2000 through the APIs, and the chunks of a cube that many items share.
import { availableParallelism } from 'node:os'
import { describe, expect, test } from 'vitest'
import { byocCollection } from '../../support/byoc.js'
import { serveFiles } from '../../support/file-server.js'
import { fixture } from '../../support/fixtures.js'
import { errorOf, polygon, requestFor, script, UTM, valuesOf } from '../../support/imagery.js'
import { markerAt, repeatTile } from '../../support/jpeg2000.js'
import { fulfil, orderOf } from '../../support/orders.js'
import { sharedServer, unique } from '../../support/server.js'
import { ok } from '../../support/stac.js'

const server = await sharedServer()
const { admin } = server

async function newCollection(items) {
  const id = unique('formats')
  const geometry = polygon([14, 44, 16, 46])
  const features = items.map(({ datetime = '2024-06-01T00:00:00Z', assets }, i) => ({
    ...{ type: 'Feature', id: `scene-${i}`, geometry, assets },
    properties: { datetime },
  }))
  ok(await admin.post('/stac/collections', { id }))
  ok(await admin.post(`/stac/collections/${id}/items`, { type: 'FeatureCollection', features }))
  return { id, features }
}

/** Pixels of 10 m from the corner of the fixtures. */
const cornerBox = (width, height = 1) => [500_000, 5_000_000 - 10 * height, 500_000 + 10 * width, 5_000_000]
const firstPixels = (type, band, width = 3) =>
  requestFor(type, script([band], `[s.${band}]`), { width, bounds: { bbox: cornerBox(width) } })

async function means(type, band, to) {
  const evalscript = `
    function setup() { return { input: ['${band}', 'dataMask'], output: [{ id: 'v', bands: 1 }, { id: 'dataMask', bands: 1 }] } }
    function evaluatePixel(s) { return { v: [s.${band}], dataMask: [s.dataMask] } }`
  const timeRange = { from: '2024-01-01T00:00:00Z', to }
  const { data } = ok(
    await admin.post('/api/v1/statistics', {
      input: { bounds: { bbox: cornerBox(2), properties: { crs: UTM } }, data: [{ type }] },
      aggregation: { timeRange, aggregationInterval: { of: 'P1D' }, resx: 10, resy: 10, evalscript },
    }),
  )
  return data.map(({ outputs }) => outputs.v.bands.B0.stats.mean)
}

describe('JPEG 2000', () => {
  const plain = fixture('jpeg2000/plain.jp2')

  test.each(['local', 'remote'])(
    'in the bucket %s is a BYOC tile for Process, statistics and orders',
    async (bucket) => {
      const collection = await byocCollection(server, { bucket })
      const files = { 'a/B04.jp2': plain, 'a/B08.jp2': fixture('jpeg2000/bits12.jp2') }
      const tile = await collection.ingest('a', files, { sensingTime: '2024-01-01T10:00:00Z' })
      expect(tile).toMatchObject({ status: 'INGESTED', path: `${collection.folder}/a/(BAND).jp2` })
      expect((await collection.get()).additionalData.bands).toMatchObject({
        B04: { bitDepth: 8 },
        B08: { bitDepth: 16 },
      })
      const { assets } = ok(await collection.item(tile.id))
      expect([assets.B04.type, assets.thumbnail.roles]).toEqual(['image/jp2', ['thumbnail']])

      expect(await valuesOf(admin, firstPixels(collection.type, 'B08'))).toEqual([16, 16, 32])
      expect(await means(collection.type, 'B08', '2024-01-02T00:00:00Z')).toEqual([16])
      const order = await fulfil(admin, orderOf(collection.type, [], { ids: [tile.id] }))
      expect((await order.values('.tif')).slice(0, 6)).toEqual([1, 16, 1, 16, 2, 32])
    },
  )

  test('is ordered as a GeoTIFF, also without tools', async () => {
    const href = await server.put('local', `${unique('one')}.jp2`, plain)
    const order = await fulfil(admin, orderOf((await newCollection([{ assets: { v: { href } } }])).id))
    expect((await order.values('.tif')).slice(0, 3)).toEqual([1, 1, 2])
  })

  test('has no data where its .aux.xml says so', async () => {
    const collection = await byocCollection(server)
    const files = {
      'v.jp2': fixture('jpeg2000/nodata.jp2'),
      'v.jp2.aux.xml': fixture('jpeg2000/nodata.jp2.aux.xml'),
    }
    await collection.ingest('v.jp2', files)
    expect(await valuesOf(admin, firstPixels(collection.type, 'dataMask'))).toEqual([0, 0, 1])
  })

  test('on a web server is fetched only as far as the resolution needs', async () => {
    const file = repeatTile(fixture('jpeg2000/noise.jp2'), 8)
    const { url, responses } = await serveFiles({ 'v.jp2': file })
    const { id } = await newCollection([{ assets: { v: { href: `${url}/v.jp2` } } }])
    const size = { width: 256, height: 256, bounds: { bbox: cornerBox(1024, 1024) } }
    const values = await valuesOf(admin, requestFor(id, script(['v'], '[s.v]'), size))
    expect(values.reduce((sum, value) => sum + value) / values.length / 127.5).toBeCloseTo(1, 1)
    expect(responses.reduce((sum, { bytes }) => sum + bytes, 0) / file.length).toBeLessThan(0.12)
  })

  test('that is truncated fails its tile, and one with damaged pixels fails the request, by name', async () => {
    const collection = await byocCollection(server)
    const cut = await collection.ingest('cut.jp2', { 'cut.jp2': plain.subarray(0, -100) })
    expect(cut.additionalData.failedIngestionCause).toMatch(/cut\.jp2 is truncated/)
    const start = markerAt(plain, 'SOD') + 2
    await collection.ingest('zeros.jp2', { 'zeros.jp2': Buffer.from(plain).fill(0, start, start + 500) })
    const { status, message } = await errorOf(admin, firstPixels(collection.type, 'zeros'))
    expect([status, message]).toEqual([400, expect.stringMatching(/zeros\.jp2 is damaged/)])
  })
})

test('a Zarr chunk of 100 dates is fetched once by each thread, and again after an item is written', async () => {
  const days = Array.from({ length: 100 }, (_, day) => day)
  const array = (name, dimensions, shape, values) => ({
    [`${name}/.zarray`]: JSON.stringify({
      zarr_format: 2,
      shape,
      chunks: shape,
      dtype: '<f8',
      order: 'C',
      compressor: null,
      fill_value: null,
    }),
    [`${name}/.zattrs`]: JSON.stringify({ _ARRAY_DIMENSIONS: dimensions, crs: 'EPSG:32633' }),
    [`${name}/${shape.map(() => 0).join('.')}`]: Buffer.from(Float64Array.from(values).buffer),
  })
  const cube = (first) =>
    array(
      'v',
      ['time', 'y', 'x'],
      [100, 2, 2],
      days.flatMap((day) => Array(4).fill(first + day)),
    )
  const files = {
    ...cube(0),
    ...array('x', ['x'], [2], [500_005, 500_015]),
    ...array('y', ['y'], [2], [4_999_995, 4_999_985]),
  }
  const { url, responses } = await serveFiles(files)
  const { id, features } = await newCollection(
    days.map((day) => ({
      datetime: new Date(Date.UTC(2024, 0, 1 + day)).toISOString(),
      assets: { v: { href: `${url}/v`, type: 'application/vnd+zarr', 'swath:time_index': day } },
    })),
  )
  const threads = Math.min(availableParallelism(), 8)
  const series = () => means(id, 'v', '2024-04-10T00:00:00Z')
  expect(await series()).toEqual(days)
  expect(responses.filter(({ path }) => path === 'v/0.0.0').length).toBeLessThanOrEqual(threads)

  Object.assign(files, cube(1000))
  const [first] = features
  ok(
    await admin.put(`/stac/collections/${id}/items/${first.id}`, {
      ...first,
      properties: { ...first.properties, title: 'new' },
    }),
  )
  expect(await series()).toEqual(days.map((day) => 1000 + day))
})
