import { expect, test } from 'vitest'
import { rasterOpener } from '../../../src/engine/formats/registry.js'
import { RasterCache } from '../../../src/engine/raster/cache.js'
import { memoryFiles, zarrFixture } from '../../support/fixtures.js'
import { requestFor, script, valuesOf } from '../../support/imagery.js'
import { sharedServer, unique, until } from '../../support/server.js'
import { ok } from '../../support/stac.js'

const ZARR = '/api/v1/zarr/collections'
const server = await sharedServer()

async function zarrCollection(files, { bucket = 'local', owner = server.admin, ...fields } = {}) {
  const folder = unique('store')
  const put = (contents) =>
    Promise.all(Object.entries(contents).map(([key, bytes]) => server.put(bucket, `${folder}/${key}`, bytes)))
  await put(files)
  const { id } = ok(
    await owner.post(ZARR, { name: folder, s3Bucket: bucket, path: `${folder}/`, ...fields }),
  ).data
  const path = `${ZARR}/${id}`
  const settled = () =>
    until(async () => {
      const { data } = ok(await owner.get(path))
      return ['INGESTED', 'FAILED'].includes(data.status) && data
    })
  return {
    ...(await settled()),
    url: path,
    type: `zarr-${id}`,
    times: async () =>
      ok(await owner.get(`/stac/collections/zarr-${id}/items?sortby=datetime`)).features.map(
        ({ properties }) => properties.datetime,
      ),
    async replace(contents) {
      await put(contents)
      expect((await owner.put(`${path}/reingest`)).body.data.status).toBe('INGESTING')
      return settled()
    },
  }
}

/** The 6 × 4 pixels of the fixtures' grid, on a day of January 2020. */
function render({ type }, { day, bands = ['v'], units, crs = 4326, bbox = [10, 46, 16, 50] } = {}) {
  const evalscript = script([{ bands, units }], `[${bands.map((band) => `s.${band}`)}]`, {
    bands: bands.length,
  })
  const dataFilter = day && {
    timeRange: { from: `2020-01-0${day}T00:00:00Z`, to: `2020-01-0${day}T23:59:59Z` },
  }
  const bounds = { bbox, properties: { crs: `http://www.opengis.net/def/crs/EPSG/0/${crs}` } }
  return valuesOf(server.admin, requestFor(type, evalscript, { width: 6, height: 4, bounds, dataFilter }))
}

const stepValues = (step) =>
  Array.from({ length: 24 }, (_, i) => 100 * step + 10 * Math.floor(i / 6) + (i % 6) + 1)
const UTM = { crs: 32633, bbox: [500_000, 4_999_960, 500_060, 5_000_000] }

function withJson(files, path, changes) {
  return { ...files, [path]: JSON.stringify({ ...JSON.parse(files[path]), ...changes }) }
}

test.each([
  ['v2_blosc', 'remote'],
  ['v2_fortran_zlib', 'local'],
  ['v2_datetime64_lz4', 'local'],
  ['v2_ascending_transposed', 'local'],
  ['v3_zstd', 'local'],
  ['v3_sharded', 'remote'],
])('%s gives each time step as an item, with north at the top', async (name, bucket) => {
  const collection = await zarrCollection(zarrFixture(name), { bucket })
  expect(collection).toMatchObject({ status: 'INGESTED', ingestionErrors: null, width: 6, height: 4 })
  expect(await collection.times()).toEqual([1, 2, 3].map((day) => `2020-01-0${day}T06:00:00Z`))
  expect(await render(collection, { day: 2 })).toEqual(stepValues(1))
  expect(await render(collection)).toEqual(stepValues(2))
})

test('packed values are unpacked on request, and an absent chunk has dataMask 0', async () => {
  const files = zarrFixture('v2_packed')
  expect(files).not.toHaveProperty(['v/0.0.0'])
  const collection = await zarrCollection(files)
  const hole = (i) => i < 12 && i % 6 < 3
  expect(await render(collection, { bands: ['v', 'dataMask'], units: ['PHYSICAL', 'DN'] })).toEqual(
    stepValues(0).flatMap((value, i) => (hole(i) ? [0, 0] : [value, 1])),
  )
  expect((await render(collection)).at(-1)).toBe((36 - 10) / 0.5)
})

test('each step of an extra dimension is a band, and an override survives a reingestion', async () => {
  const collection = await zarrCollection(zarrFixture('v2_mixed'))
  expect(collection.additionalData.bands.levels_1).toMatchObject({ source: 'levels', bandIndex: 2 })
  const bands = { levels_1: { scale: 2 } }
  ok(await server.admin.patch(`/stac/collections/${collection.type}/settings`, { bands }))
  await collection.replace({})
  expect(await render(collection, { bands: ['levels_0', 'levels_1'], units: 'PHYSICAL' })).toEqual(
    stepValues(0).flatMap((value) => [value, 2 * value]),
  )
})

test('longitudes from 0 to 360 wrap around', async () => {
  const collection = await zarrCollection(zarrFixture('v2_0_to_360'))
  expect((await render(collection, { day: 5, bbox: [-180, 46, 180, 50] })).slice(0, 6)).toEqual([
    4, 5, 6, 1, 2, 3,
  ])
})

test('the CRS comes from the request, else from the store', async () => {
  const crs = (code) => `http://www.opengis.net/def/crs/EPSG/0/${code}`
  const own = await zarrCollection(zarrFixture('v3_utm'))
  expect(own.crs).toBe(crs(32633))
  expect(await render(own, UTM)).toEqual(stepValues(0))
  const overruled = await zarrCollection(zarrFixture('v3_utm'), { crs: crs(32610) })
  expect(await render(overruled, { ...UTM, crs: 32610 })).toEqual(stepValues(0))
  expect((await zarrCollection(zarrFixture('v3_no_crs'))).ingestionErrors).toMatch(/names no CRS/)
  expect((await zarrCollection(zarrFixture('v3_no_crs'), { crs: crs(4326) })).ingestionErrors).toMatch(
    /not degrees/,
  )
})

test('an array that cannot be used is skipped with its reason, and the others are listed', async () => {
  const collection = await zarrCollection(zarrFixture('v2_mixed'))
  expect(collection.status).toBe('INGESTED')
  expect(collection.ingestionErrors.split('\n')).toEqual([
    expect.stringMatching(/"counted".*"t".*no units/),
    expect.stringMatching(/"uneven".*not evenly spaced/),
  ])
  expect(await render(collection, { bands: ['B2m_wind'] })).toEqual(stepValues(0))

  const first = ok(await server.admin.get(`${collection.url}/arrays?count=1`))
  const second = ok(await server.admin.get(first.links.next))
  expect([...first.data, ...second.data].map(({ name }) => name)).toEqual(['2m-wind', 'levels'])
  expect(ok(await server.admin.get(`${collection.url}/arrays?search=WIND`)).data).toEqual(first.data)
  expect(ok(await server.admin.get(`${collection.url}/arrays/v`)).data).toMatchObject({
    path: `${collection.path}v/`,
    zarray: { dtype: '<i2', shape: [1, 4, 6] },
  })
  expect((await server.admin.get(`${collection.url}/arrays/uneven`)).status).toBe(404)
  expect(ok(await server.admin.get(`/api/v1/metadata/collection/${collection.type}`)).bands[3]).toEqual({
    name: 'v',
    sampleType: 'INT16',
  })
})

const BLOSC = zarrFixture('v2_blosc')
test.each([
  ['nothing', {}, /holds no Zarr group/],
  ['only groups', { '.zgroup': '{}', '0/.zgroup': '{}' }, /holds the groups 0\//],
  ['broken JSON', { ...BLOSC, 'v/.zarray': '{"shape": [' }, /v\/\.zarray is not a JSON object/],
  [
    'deep attributes',
    { ...BLOSC, '.zattrs': `{"a": ${'['.repeat(9000)}${']'.repeat(9000)}}` },
    /nested deeper/,
  ],
  ['absurd chunks', withJson(BLOSC, 'v/.zarray', { chunks: [1e5, 1e5, 1e5] }), /more than 512 MiB/],
  ['an unknown codec', withJson(BLOSC, 'v/.zarray', { compressor: { id: 'zfpy' } }), /codec, zfpy/],
  ['an unknown calendar', withJson(BLOSC, 'time/.zattrs', { calendar: 'martian' }), /calendar, martian/],
])('a store with %s fails and says so', async (_, files, reason) => {
  expect(await zarrCollection(files)).toMatchObject({
    status: 'FAILED',
    ingestionErrors: expect.stringMatching(reason),
  })
})

test('metadata with a byte order mark, a bare NaN or a NUL is read', async () => {
  const attributes =
    '\uFEFF{"_ARRAY_DIMENSIONS": ["time", "lat", "lon"],\r\n"valid_max": NaN, "long_name": "a\\u0000b"}'
  const collection = await zarrCollection({ ...BLOSC, 'v/.zattrs': attributes })
  expect(await render(collection)).toEqual(stepValues(2))
})

test('a chunk that claims an absurd size fails the request by name', async () => {
  const chunk = Buffer.from(BLOSC['v/1.0.0'])
  chunk.writeUInt32LE(2 ** 31, 4)
  await expect(render(await zarrCollection({ ...BLOSC, 'v/1.0.0': chunk }))).rejects.toThrow(
    /v\/1\.0\.0 is damaged/,
  )
})

test('reingestion follows time steps that are appended or gone', async () => {
  const collection = await zarrCollection(zarrFixture('v3_sharded'))
  expect(await render(collection)).toEqual(stepValues(2))
  await collection.replace(zarrFixture('v3_sharded_appended'))
  expect([await render(collection), await render(collection, { day: 3 })]).toEqual([
    stepValues(3),
    stepValues(2),
  ])
  await collection.replace(zarrFixture('v3_sharded'))
  expect(await collection.times()).toHaveLength(3)
})

test('collections are renamed, searched and deleted by their owner alone', async () => {
  const [owner, stranger] = await Promise.all([server.account({ buckets: ['local'] }), server.account()])
  const { id, url, type } = await zarrCollection(BLOSC, { owner })
  expect((await owner.put(url, { name: 'Sea surface' })).status).toBe(204)
  expect(ok(await owner.get('/zarr/v1/collections?search=SURF')).data).toMatchObject([{ id }])
  expect(ok(await owner.get(`/stac/collections/${type}`)).title).toBe('Sea surface')
  expect(ok(await stranger.get(ZARR)).data).toEqual([])
  expect((await stranger.delete(url)).status).toBe(404)
  expect((await stranger.post(ZARR, { name: 'x', s3Bucket: 'local', path: 'x/' })).status).toBe(403)
  expect((await owner.delete(url)).status).toBe(204)
  expect([(await owner.get(url)).status, (await owner.get(`/stac/collections/${type}`)).status]).toEqual([
    404, 404,
  ])
})

test('only the chunks under a window and time step are read', async () => {
  const files = memoryFiles(
    Object.fromEntries(Object.entries(BLOSC).map(([key, bytes]) => [`store/${key}`, bytes])),
  )
  const raster = await rasterOpener(files, new RasterCache(2 ** 20))({ href: 'store/v', timeIndex: 2 })
  const [{ values }] = await raster.read(0, { left: 4, top: 0, width: 2, height: 1 }, [0])
  expect([...values]).toEqual([205, 206])
  expect(files.reads.filter((href) => /v\/\d/.test(href))).toEqual(['store/v/1.0.1'])
})
