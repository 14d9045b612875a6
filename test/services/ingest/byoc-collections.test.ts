import { expect, test } from 'vitest'
import { BYOC, byocCollection } from '../../support/byoc.js'
import { sharedServer } from '../../support/server.js'
import { ok } from '../../support/stac.js'
import { geotiff } from '../../support/tiff.js'

const server = await sharedServer()

const FILES = {
  'RGB.tif': geotiff({ bands: 3, nodata: 0 }),
  'mask.tif': geotiff({ type: Uint8Array, nodata: 255 }),
}
const rgb = (bandIndex) => ({ source: 'RGB', bandIndex, bitDepth: 16, sampleFormat: 'UINT', noData: 0 })
const MASK = { source: 'mask', bandIndex: 1, bitDepth: 8, sampleFormat: 'UINT', noData: 255 }

test('the first tile defines the bands, with no-data for each where the files differ', async () => {
  const collection = await byocCollection(server)
  await collection.ingest('(BAND).tif', FILES)
  const found = await collection.get()
  expect(found.additionalData.bands).toEqual({ mask: MASK, RGB_1: rgb(1), RGB_2: rgb(2), RGB_3: rgb(3) })
  expect(found).not.toHaveProperty('noData')
  expect(found.additionalData.extent.type).toBe('Polygon')

  const metadata = ok(await server.admin.get(`/api/v1/metadata/collection/${collection.type}`))
  expect(metadata).toMatchObject({ id: collection.id, datasetType: 'custom', location: { url: server.url } })
  expect(metadata.bands.slice(0, 2)).toEqual([
    { name: 'mask', sampleType: 'UINT8' },
    { name: 'RGB_1', sampleType: 'UINT16' },
  ])
  expect(ok(await server.admin.get('/api/v1/metadata/location'))).toEqual([metadata.location])
  expect(ok(await server.admin.get(metadata.location['@id']))).toEqual(metadata.location)
  expect((await server.admin.get('/api/v1/metadata/location/elsewhere')).status).toBe(404)
})

test("a no-data value that the files share is the collection's, unless it has one", async () => {
  for (const [noData, expected] of [
    [undefined, 0],
    [7, 7],
  ]) {
    const collection = await byocCollection(server, { noData })
    const tile = await collection.ingest('RGB.tif', FILES)
    expect((await collection.get()).noData).toBe(expected)
    expect(ok(await collection.item(tile.id)).assets.RGB['raster:bands'][2].nodata).toBe(expected)
  }
})

test('configured bands choose their files, and the first tile sets their format', async () => {
  const bands = { Green: { source: 'RGB', bandIndex: 2, bitDepth: 16 } }
  const collection = await byocCollection(server, { additionalData: { bands } })
  const tile = await collection.ingest('(BAND).tif', FILES)
  expect((await collection.get()).additionalData.bands).toEqual({
    Green: { ...bands.Green, sampleFormat: 'UINT' },
  })
  const { assets } = ok(await collection.item(tile.id))
  expect(Object.keys(assets)).toEqual(['RGB', 'thumbnail'])
  expect(assets.RGB['eo:bands'].map(({ name }) => name)).toEqual(['unused1', 'Green', 'unused3'])
})

test('bands are renamed and removed in the items too, and cannot otherwise change', async () => {
  const collection = await byocCollection(server)
  const tile = await collection.ingest('(BAND).tif', FILES)
  const setBands = (bands, more = {}) => collection.update({ additionalData: { bands }, ...more })
  ok(await server.admin.put(collection.path, await collection.get()))

  ok(await setBands({ Red: rgb(1), Blue: { ...rgb(3), noData: 5 }, clouds: MASK }))
  const { assets } = ok(await collection.item(tile.id))
  expect(Object.keys(assets).sort()).toEqual(['RGB', 'clouds', 'thumbnail'])
  expect(assets.RGB['eo:bands'].map(({ name }) => name)).toEqual(['Red', 'unused2', 'Blue'])
  expect(assets.RGB['raster:bands'][2].nodata).toBe(5)

  const refusals = [
    [await setBands({ Green: rgb(2) }), /only be renamed or removed/],
    [await setBands({ Red: { ...rgb(1), bitDepth: 8 } }), /cannot change/],
    [await setBands({}), /Delete the tiles/],
    [await setBands({ 'not a name': rgb(1) }), /JavaScript identifier/],
    [await setBands({ a: rgb(1), b: rgb(1) }), /two names/],
    [await setBands({ Red: rgb(1) }, { noData: 0 }), /not for both/],
    [await collection.update({ s3Bucket: 'remote' }), /no tiles/],
  ]
  for (const [reply, reason] of refusals)
    expect(reply.body.error).toMatchObject({ status: 400, message: expect.stringMatching(reason) })

  ok(await server.admin.delete(`${collection.path}/tiles/${tile.id}`))
  ok(await collection.update({ name: 'Renamed', s3Bucket: 'remote', additionalData: {} }))
  expect(await collection.get()).toMatchObject({ name: 'Renamed', s3Bucket: 'remote', isConfigured: false })
  expect(ok(await server.admin.get(`/stac/collections/${collection.type}`)).title).toBe('Renamed')
})

test('copyTiles copies the ingested tiles that the target lacks', async () => {
  const [source, target, other] = await Promise.all([1, 2, 3].map(() => byocCollection(server)))
  await source.ingest('(BAND).tif', FILES, { sensingTime: '2020-01-01T00:00:00Z' })
  await source.ingest('missing/(BAND).tif')
  await other.ingest('RGB.tif', FILES)
  const copyTo = ({ id }) => server.admin.post(`${source.path}/copyTiles?toCollection=${id}`)
  expect([
    (await copyTo(target)).status,
    (await copyTo(target)).status,
    (await copyTo(other)).status,
  ]).toEqual([204, 204, 400])

  ok(await server.admin.delete(source.path))
  const { data } = ok(await server.admin.get(`${target.path}/tiles`))
  expect(data).toMatchObject([{ path: `${source.folder}/(BAND).tif`, status: 'INGESTED' }])
  expect(ok(await target.item(data[0].id)).properties.datetime).toBe('2020-01-01T00:00:00Z')
  expect((await server.admin.get(`/stac/collections/${source.type}`)).status).toBe(404)
})

test('an account sees, searches and changes only its own collections, on its own buckets', async () => {
  const [owner, stranger] = await Promise.all([server.account({ buckets: ['local'] }), server.account()])
  const made = []
  for (const name of ['Alps 100%', 'Andes', 'alpine lakes'])
    made.push(await byocCollection(server, { owner, name }))
  const names = async (query) => ok(await owner.get(`${BYOC}?${query}`)).data.map(({ name }) => name)
  expect(await names('search=ALP')).toEqual(['Alps 100%', 'alpine lakes'])
  expect(await names('search=%25')).toEqual(['Alps 100%'])
  const { links } = ok(await owner.get(`${BYOC}?count=2`))
  expect(await names(`viewtoken=${links.nextToken}`)).toEqual(['alpine lakes'])

  const [{ path, type }] = made
  expect(ok(await stranger.get(BYOC)).data).toEqual([])
  const replies = await Promise.all([
    stranger.get(path),
    stranger.delete(path),
    stranger.post(`${path}/tiles`, { path: 'x.tif' }),
    stranger.get(`/api/v1/metadata/collection/${type}`),
    owner.get(`${BYOC}/not-an-id`),
    owner.post(BYOC, { name: 'x', s3Bucket: 'remote' }),
    server.anonymous.get(BYOC),
  ])
  expect(replies.map(({ status }) => status)).toEqual([404, 404, 404, 404, 404, 403, 401])
})
