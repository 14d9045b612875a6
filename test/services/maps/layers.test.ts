import { expect, test } from 'vitest'
import { collectionOf, requestFor } from '../../support/imagery.js'
import { CLEAR, GREY, getMap, grey, pixelsOf, textsOf } from '../../support/maps.js'
import { sharedServer } from '../../support/server.js'
import { ok } from '../../support/stac.js'

const server = await sharedServer()
const { anonymous } = server
const owner = await server.account({ buckets: ['local'] })
const stranger = await server.account()

const MAY_AND_JUNE = [
  { date: '2024-05-01', bands: { a: [10, 20] } },
  { date: '2024-06-01', bands: { a: [30, 40] } },
]
const collection = await collectionOf(server, MAY_AND_JUNE, { owner })
const save = async (fields = {}, account = owner) =>
  ok(await account.post('/api/v1/layers', { title: 'Grey', collection, evalscript: GREY, ...fields }))

test('a layer is saved, read, put back changed and deleted', async () => {
  const { id } = await save({ dataFilter: { timeRange: { to: '2024-05-31' } } })
  const layer = ok(await owner.get(`/api/v1/layers/${id}`))
  expect(layer).toMatchObject({
    public: false,
    dataFilter: { timeRange: { to: '2024-05-31T23:59:59.999Z' } },
  })
  expect(await pixelsOf(await owner.get(getMap(id, id)))).toEqual([grey(10), grey(20)])

  ok(await owner.put(`/api/v1/layers/${id}`, { ...layer, dataFilter: null }))
  expect(await pixelsOf(await owner.get(getMap(collection, id)))).toEqual([grey(30), grey(40)])
  expect(ok(await owner.get(`/api/v1/layers?collection=${collection}`)).data).toMatchObject([{ id }])
  ok(await owner.delete(`/api/v1/layers/${id}`))
  expect((await owner.get(getMap(id, id))).status).toBe(404)
})

test.each([
  [{ evalscript: '\nreturn [b]' }, 'line 2'],
  [{ evalscript: 'return [a' }, 'line 1'],
  [{ dataFilter: { filter: 'a <' } }, 'Invalid filter'],
  [{ collection: 'nowhere' }, 'no collection "nowhere"'],
  [{ title: ' ' }, 'title'],
  [{ title: 'a\0' }, 'NUL'],
])('%j is rejected when it is saved', async (fields, cause) => {
  const reply = await owner.post('/api/v1/layers', { title: 'Bad', collection, evalscript: GREY, ...fields })
  expect([reply.status, reply.body.description]).toEqual([400, expect.stringContaining(cause)])
})

test('a key opens its own layer and nothing else, until it is revoked', async () => {
  const [{ id }, other] = [await save(), await save()]
  const { key, id: keyId } = ok(await owner.post('/api/v1/map-keys', { instance: id, label: 'QGIS' }))
  const reply = await anonymous.get(getMap(key, id))
  expect(await pixelsOf(reply)).toEqual([grey(30), grey(40)])
  expect(reply.headers.get('cache-control')).toBe('private, no-cache')

  for (const path of [
    getMap(id, id),
    getMap(key, other.id),
    getMap(key, 'BAND_a'),
    `/ogc/thumbnails/${key}/scene-0`,
  ])
    expect((await anonymous.get(path)).status).toBe(404)
  expect((await anonymous.get('/api/v1/layers', { authorization: `Bearer ${key}` })).status).toBe(401)
  expect((await owner.get('/api/v1/map-keys')).text).not.toContain(key)

  ok(await owner.delete(`/api/v1/map-keys/${keyId}`))
  expect((await anonymous.get(getMap(key, id), { 'if-none-match': reply.headers.get('etag') })).status).toBe(
    401,
  )
})

test("a key's account pays for each render, within its limits", async () => {
  const payer = await server.account({ limits: [{ measure: 'units', capacity: 0.007 }] })
  const open = await collectionOf(server, MAY_AND_JUNE, { settings: { public: true } })
  const { key } = ok(await payer.post('/api/v1/map-keys', { instance: open }))
  expect((await anonymous.get(getMap(key, 'default'))).headers.get('x-processingunits-spent')).toBe('0.005')
  expect((await anonymous.get(getMap(key, 'default'))).status).toBe(429)
})

test('a public layer of a private collection shows its image and no more', async () => {
  const { id } = await save({ public: true, dataFilter: { timeRange: { to: '2024-05-31' } } })
  expect(await pixelsOf(await anonymous.get(getMap(id, id, { TIME: '2024' })))).toEqual([grey(10), grey(20)])
  expect(await pixelsOf(await anonymous.get(getMap(id, id, { TIME: '2024-06' })))).toEqual([CLEAR, CLEAR])
  expect(await pixelsOf(await anonymous.get(getMap(id, id, { ITEM: 'scene-1' })))).toEqual([CLEAR, CLEAR])
  expect(textsOf(await anonymous.get(`/ogc/wms/${id}`), 'Dimension')).toEqual(['2024-05-01'])
  const info = ok(await anonymous.get(getMap(id, id, { REQUEST: 'GetFeatureInfo', I: 0, J: 0 })))
  expect(info.features[0].properties).toEqual({ layer: 'Grey', out1: 10, out2: 10, out3: 10, out4: 255 })
  expect((await stranger.get(`/api/v1/layers/${id}`)).status).toBe(404)
})

test("another account's public layer stays out of a collection's list, and ends with its access", async () => {
  const open = await collectionOf(server, MAY_AND_JUNE, { owner, settings: { public: true } })
  const { id } = await save({ collection: open, public: true }, stranger)
  expect(ok(await anonymous.get(`/api/v1/maps/${open}`)).layers.map((layer) => layer.id)).toEqual(['BAND_a'])
  expect((await anonymous.get(getMap(id, id))).status).toBe(200)
  ok(await owner.patch(`/stac/collections/${open}/settings`, { public: false }))
  expect((await stranger.get(getMap(id, id))).status).toBe(404)
})

test('default layers follow the bands', async () => {
  const bands = { red: [0, 200], green: [0, 100], blue: [0, 50], nir: [0, 250] }
  const id = await collectionOf(server, [{ bands }], { owner })
  const map = ok(await owner.get(`/api/v1/maps/${id}`))
  expect(map.layers.map((layer) => layer.id)).toEqual(['TRUE_COLOR', 'FALSE_COLOR', 'NDVI'])
  expect(map.layers.map((layer) => layer.readyMade)).toEqual([true, true, true])
  expect(map.bands).toContainEqual({ name: 'B04', aliasOf: 'red' })
  expect((await pixelsOf(await owner.get(getMap(id, 'TRUE_COLOR'))))[1]).toEqual([200, 100, 50, 255])
  expect((await pixelsOf(await owner.get(getMap(id, 'FALSE_COLOR'))))[1]).toEqual([250, 200, 100, 255])
  expect((await pixelsOf(await owner.get(getMap(id, 'NDVI'))))[0][3]).toBe(0)
})

test("a single band is stretched from end to end of viridis, whatever the band's name", async () => {
  const name = `"]); throw 1 //\n<&`
  const scene = { bands: { a: [1000, 3000] }, assets: { a: { 'eo:bands': [{ name }] } } }
  const id = await collectionOf(server, [scene], { owner })
  expect(await pixelsOf(await owner.get(getMap(id, 'default')))).toEqual([
    [0x44, 0x01, 0x54, 255],
    [0xfd, 0xe7, 0x25, 255],
  ])
})

test("a filter in the URL is added to the layer's own", async () => {
  const { id } = await save({
    public: true,
    dataFilter: { filter: { op: '=', args: [{ property: 'id' }, 'scene-0'] } },
  })
  const filtered = (FILTER) => owner.get(getMap(collection, id, { FILTER }))
  expect(await pixelsOf(await filtered("id LIKE 'scene%'"))).toEqual([grey(10), grey(20)])
  expect(await pixelsOf(await filtered("id = 'none' OR id = 'scene-1'"))).toEqual([CLEAR, CLEAR])
  expect((await filtered('true) OR (true')).status).toBe(400)
  expect((await anonymous.get(getMap(id, id, { FILTER: 'true' }))).status).toBe(403)
})

test("a check gives a script's output, or the position of its error", async () => {
  const check = async (evalscript) =>
    ok(await owner.post('/api/v1/layers/check', requestFor(collection, evalscript)))
  expect(await check(GREY)).toMatchObject({ output: { bands: 4, dataType: 'uint8' } })
  expect(await check('\nreturn [b]')).toMatchObject({ error: { line: 2, column: 9 } })
})
