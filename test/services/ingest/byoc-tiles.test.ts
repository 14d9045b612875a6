import { describe, expect, test } from 'vitest'
import { byocCollection } from '../../support/byoc.js'
import { sharedServer } from '../../support/server.js'
import { box, ok } from '../../support/stac.js'
import { geotiff } from '../../support/tiff.js'

const server = await sharedServer()

const inCrs = (code, geometry) => ({
  ...geometry,
  crs: { type: 'name', properties: { name: `urn:ogc:def:crs:EPSG::${code}` } },
})
const causeOf = (tile) => tile.status === 'FAILED' && tile.additionalData.failedIngestionCause

describe('a tile', () => {
  test.each(['local', 'remote'])('in the bucket %s becomes a STAC item', async (bucket) => {
    const collection = await byocCollection(server, { bucket })
    const files = {
      'a/B04.tif': geotiff({ nodata: 0 }),
      'a/B11.tif': geotiff({ width: 8, height: 8, pixel: 20, nodata: 0 }),
    }
    const tile = await collection.ingest('a/(BAND).tif', files, {
      sensingTime: '2022-06-12T12:00:00+02:00',
      properties: { 'eo:cloud_cover': 12 },
    })
    const outline = inCrs(32633, box(500_000, 4_999_840, 500_160, 5_000_000))
    expect(tile).toMatchObject({
      status: 'INGESTED',
      sensingTime: '2022-06-12T10:00:00Z',
      additionalData: {},
    })
    expect(tile.tileGeometry.crs).toEqual(outline.crs)
    expect(new Set(tile.tileGeometry.coordinates[0].map(String))).toEqual(
      new Set(outline.coordinates[0].map(String)),
    )
    expect(tile.coverGeometry).toEqual(tile.tileGeometry)

    const item = ok(await collection.item(tile.id))
    expect(item.properties).toMatchObject({
      datetime: '2022-06-12T10:00:00Z',
      'proj:epsg': 32633,
      'eo:cloud_cover': 12,
    })
    // PROJ puts the upper left corner at 15° E, 45.153477° N.
    expect(item.bbox[0]).toBeCloseTo(15, 6)
    expect(item.bbox[3]).toBeCloseTo(45.153477, 6)
    expect(item.assets.B11).toMatchObject({
      'proj:shape': [8, 8],
      'proj:transform': [20, 0, 500_000, 0, -20, 5_000_000],
      'eo:bands': [{ name: 'B11' }],
      'raster:bands': [{ data_type: 'uint16', nodata: 0 }],
    })
  })

  test.each([
    ['a folder', 'a', 'a/(BAND).TIF'],
    ['a folder with a slash', 'a/', 'a/(BAND).TIF'],
    ['a template without an extension', 'a/(BAND)', 'a/(BAND).TIF'],
  ])('given as %s has its path completed', async (_, given, completed) => {
    const collection = await byocCollection(server)
    const others = { 'a/notes.txt': 'x', 'a/._B10.TIF': 'x', 'a/B2.TIF.aux.xml': 'x', 'a/deeper/B3.TIF': 'x' }
    const tile = await collection.ingest(given, { 'a/B10.TIF': geotiff(), 'a/B2.TIF': geotiff(), ...others })
    expect(tile).toMatchObject({ status: 'INGESTED', path: `${collection.folder}/${completed}` })
    expect(Object.keys((await collection.get()).additionalData.bands)).toEqual(['B2', 'B10'])
    expect(causeOf(await collection.ingest(given))).toMatch(/already has a tile with the path/)
  })

  test('may have (BAND) in a folder, twice, and among odd characters', async () => {
    const collection = await byocCollection(server, { bucket: 'remote' })
    const files = {
      'é +(1)/$&/s_$&.tif': geotiff(),
      'é +(1)/nir/s_nir.tif': geotiff(),
      'é +(1)/nir/s_x.tif': 'x',
    }
    const tile = await collection.ingest('é +(1)/(BAND)/s_(BAND).tif', files)
    expect(ok(await server.admin.get(`${collection.path}/tiles/${tile.id}/files`))).toEqual([
      '$&/s_$&.tif',
      'nir/s_nir.tif',
    ])
  })

  test('may be a single file, whatever its name', async () => {
    const collection = await byocCollection(server)
    await collection.ingest('2020 rgb.tif', { '2020 rgb.tif': geotiff({ bands: 2 }) })
    const tile = await collection.ingest('other.tif', { 'other.tif': geotiff({ bands: 2 }) })
    const [asset] = Object.values(ok(await collection.item(tile.id)).assets)
    expect(asset['eo:bands']).toEqual([{ name: 'B2020_rgb_1' }, { name: 'B2020_rgb_2' }])
  })

  test.each([
    ['is missing', undefined, /x\.tif does not exist/],
    ['is empty', Buffer.alloc(0), /x\.tif is not a TIFF/],
    ['is not a TIFF', Buffer.from('<html>Access denied, sorry</html>'), /x\.tif is not a TIFF/],
    ['is truncated', geotiff().subarray(0, -10), /x\.tif is truncated/],
    ['has no CRS', geotiff({ epsg: null }), /x\.tif has no CRS.*-a_srs/],
    ['has an unknown CRS', geotiff({ epsg: 1234 }), /x\.tif has a CRS that Swath cannot use/],
    [
      'has control points in one place',
      geotiff({ tags: { 33550: undefined, 33922: new Float64Array(18) } }),
      /control points that lie on one line.*gdalwarp/,
    ],
    ['lies off the Earth', geotiff({ epsg: 4326 }), /x\.tif.*CRS/],
  ])('fails when its file %s', async (_, bytes, cause) => {
    const collection = await byocCollection(server, { bucket: 'remote' })
    const tile = await collection.ingest('x.tif', bytes && { 'x.tif': bytes })
    expect(causeOf(tile)).toMatch(cause)
    expect((await collection.item(tile.id)).status).toBe(404)
    expect((await collection.get()).isConfigured).toBe(false)
  })

  test('fails when its files do not fit the collection or each other', async () => {
    const collection = await byocCollection(server)
    const pair = (name, second) =>
      collection.ingest(`${name}/(BAND).tif`, {
        [`${name}/a.tif`]: geotiff(),
        ...(second && { [`${name}/b.tif`]: second }),
      })
    await pair('first', geotiff({ bands: 2 }))
    const tiles = await Promise.all([
      pair('lacking'),
      pair('few', geotiff()),
      pair('float', geotiff({ bands: 2, type: Float32Array })),
      pair('zone', geotiff({ bands: 2, epsg: 32632 })),
      pair('apart', geotiff({ bands: 2, origin: [600_000, 5_000_000] })),
      pair('fine', geotiff({ bands: 2 })),
    ])
    expect(tiles.map(causeOf)).toEqual([
      expect.stringMatching(/lacking\/b\.tif does not exist/),
      expect.stringMatching(/few\/b\.tif has 1 band/),
      expect.stringMatching(/float\/b\.tif holds FLOAT32.*UINT16/),
      expect.stringMatching(/zone\/b\.tif is in EPSG:32632/),
      expect.stringMatching(/do not overlap/),
      false,
    ])
  })

  test('that will be slow, or whose no-data value is overridden, has a warning', async () => {
    const collection = await byocCollection(server, { noData: 0 })
    const tile = await collection.ingest('big.tif', {
      'big.tif': geotiff({ width: 3000, tile: 0, nodata: 9 }),
    })
    expect(tile.status).toBe('INGESTED')
    expect(tile.additionalData.warnings).toMatch(
      /strips and has no overviews.*gdal_translate -of COG .*big\.tif.*\n.*value 9/,
    )
  })

  test('is rejected for a path that is taken or leaves the bucket, or a bad time or cover', async () => {
    const { path } = await byocCollection(server)
    const add = async (tile) => (await server.admin.post(`${path}/tiles`, { path: 'p.tif', ...tile })).status
    for (const bad of ['/abs.tif', '../up.tif', 'nul\0.tif', 's3://local/x.tif'])
      expect(await add({ path: bad })).toBe(400)
    expect(await add({ properties: { note: 'a\0b' } })).toBe(400)
    expect(await add({ sensingTime: '2020-02-30T00:00:00Z' })).toBe(400)
    expect(await add({ coverGeometry: { type: 'Point', coordinates: [0, 0] } })).toBe(400)
    expect(await add({ coverGeometry: inCrs(1, box(0, 0, 1, 1)) })).toBe(400)
    expect([await add(), await add()]).toEqual([201, 409])
    const bulk = await server.admin.post(`${path}/bulkTiles`, {
      tiles: [{ path: 'q.tif' }, { path: 'q.tif' }],
    })
    expect(bulk.status).toBe(409)
    expect(ok(await server.admin.get(`${path}/tiles`)).data).toHaveLength(1)
  })
})

describe('a cover geometry', () => {
  test("is given in any CRS, returned in the tile's and is the item's footprint", async () => {
    const collection = await byocCollection(server)
    const coverGeometry = box(15, 45.153, 15.001, 45.153477183)
    const tile = await collection.ingest('x.tif', { 'x.tif': geotiff() }, { coverGeometry })
    expect(tile.coverGeometry.crs.properties.name).toBe('urn:ogc:def:crs:EPSG::32633')
    expect(tile.coverGeometry.coordinates[0][3].map(Math.round)).toEqual([500_000, 5_000_000])
    expect(ok(await collection.item(tile.id)).geometry).toEqual(coverGeometry)

    const native = inCrs(32633, box(500_000, 4_999_900, 500_050, 5_000_000))
    const update = (changes) => server.admin.put(`${collection.path}/tiles/${tile.id}`, changes)
    ok(await update({ coverGeometry: native }))
    expect((await collection.settled(tile.id)).coverGeometry).toEqual(native)
    expect((await update({ coverGeometry: box(45.15, 15, 45.16, 15.1) })).text).toMatch(
      /is outside the files/,
    )
    ok(await update({}))
    expect((await collection.settled(tile.id)).coverGeometry).toEqual(tile.tileGeometry)
  })

  test('is by default what the files have in common', async () => {
    const collection = await byocCollection(server)
    const tile = await collection.ingest('(BAND).tif', {
      'a.tif': geotiff(),
      'b.tif': geotiff({ origin: [500_100, 5_000_000] }),
    })
    const eastings = ({ coordinates }) => [...new Set(coordinates[0].map(([x]) => x))].sort()
    expect(eastings(tile.tileGeometry)).toEqual([500_000, 500_260])
    expect(eastings(tile.coverGeometry)).toEqual([500_100, 500_160])
  })
})

test("the item and the collection's times follow each change of a tile", async () => {
  const collection = await byocCollection(server)
  const times = async () => (await collection.get()).additionalData
  const { id } = await collection.ingest('x.tif', { 'x.tif': geotiff(), 'y.tif': geotiff({ pixel: 30 }) })
  const path = `${collection.path}/tiles/${id}`
  const properties = async () => ok(await collection.item(id)).properties
  expect((await properties())['swath:undated']).toBe(true)
  expect((await times()).hasSensingTimes).toBe('NO')

  await collection.ingest('z.tif', { 'z.tif': geotiff() }, { sensingTime: '2019-05-01' })
  expect((await times()).hasSensingTimes).toBe('PARTIALLY')
  ok(await server.admin.put(path, { sensingTime: '2020-01-02T03:04:05.678' }))
  expect(await properties()).not.toHaveProperty('swath:undated')
  expect(await times()).toMatchObject({
    hasSensingTimes: 'YES',
    fromSensingTime: '2019-05-01T00:00:00Z',
    toSensingTime: '2020-01-02T03:04:05.678Z',
  })

  expect((await server.admin.put(path, { path: `${collection.folder}/z.tif` })).status).toBe(409)
  ok(await server.admin.put(path, { path: `${collection.folder}/y.tif` }))
  await collection.settled(id)
  expect(await properties()).toMatchObject({
    datetime: '2020-01-02T03:04:05.678Z',
    'proj:bbox': [500_000, 4_999_520, 500_480, 5_000_000],
  })

  await collection.put({ 'y.tif': 'no longer a TIFF file' })
  expect((await collection.reingest(id)).status).toBe('FAILED')
  expect((await collection.item(id)).status).toBe(404)
  await collection.put({ 'y.tif': geotiff() })
  expect((await collection.reingest(id)).additionalData).toEqual({})
  expect((await server.admin.delete(`/stac/collections/${collection.type}/items/${id}`)).status).toBe(409)

  expect((await server.admin.delete(path)).status).toBe(204)
  expect([(await server.admin.get(path)).status, (await collection.item(id)).status]).toEqual([404, 404])
})

test('tiles are listed in any order, by status or path, a page at a time', async () => {
  const collection = await byocCollection(server)
  const names = ['c', 'a', 'E', 'b', 'd']
  await collection.put({ 'a.tif': geotiff(), 'c.tif': geotiff(), 'd.tif': geotiff() })
  const tiles = names.map((name) => ({ path: `${collection.folder}/${name}.tif` }))
  const added = ok(await server.admin.post(`${collection.path}/bulkTiles`, { tiles })).data
  await Promise.all(added.map(({ id }) => collection.settled(id)))

  async function list(query) {
    let found = ''
    for (let next = `${collection.path}/tiles?count=2&${query}`; next; ) {
      const { data, links } = ok(await server.admin.get(next))
      found += data.map(({ path }) => path.at(-5)).join('')
      next = links.next
    }
    return found
  }
  expect(await list('')).toBe('caEbd')
  expect(await list('sort=created:desc')).toBe('dbEac')
  expect(await list('sort=path:asc')).toBe('Eabcd')
  expect(await list('sort=path:desc&status=INGESTED')).toBe('dca')
  expect(await list('status="FAILED"')).toBe('Eb')
  expect(await list(`path=${tiles[3].path}`)).toBe('b')
  for (const bad of ['viewtoken=x', 'count=0', 'status=DONE', 'sort=size']) {
    expect((await server.admin.get(`${collection.path}/tiles?${bad}`)).status).toBe(400)
  }
})

test("a tile's own files can be downloaded, whole or in part", async () => {
  const collection = await byocCollection(server)
  const bytes = geotiff()
  const { id } = await collection.ingest('a/(BAND).tif', { 'a/B1.tif': bytes, 'a/other.txt': 'x' })
  const files = `/byoc/v1/collections/${collection.id}/tiles/${id}/files`
  expect(ok(await server.admin.get(files))).toEqual(['B1.tif'])
  expect((await server.admin.get(`${files}/B1.tif`)).bytes).toEqual(bytes)
  expect(await server.admin.get(`${files}/B1.tif`, { range: 'bytes=2-5' })).toMatchObject({
    status: 206,
    bytes: bytes.subarray(2, 6),
  })
  expect((await server.admin.send('HEAD', `${files}/B1.tif`)).headers.get('content-length')).toBe(
    String(bytes.length),
  )
  expect((await server.admin.get(`${files}/other.txt`)).status).toBe(404)
})
