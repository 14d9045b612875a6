import sharp from 'sharp'
import { expect, test } from 'vitest'
import { collectionOf } from '../../support/imagery.js'
import { CLEAR, GREY, getMap, grey, pixelsOf } from '../../support/maps.js'
import { sharedServer } from '../../support/server.js'
import { ok } from '../../support/stac.js'

const server = await sharedServer()
const { admin, anonymous } = server

async function published(scenes, evalscript = GREY) {
  const collection = await collectionOf(server, scenes, { settings: { public: true } })
  const layer = ok(
    await admin.post('/api/v1/layers', { title: 'Grey', collection, evalscript, public: true }),
  )
  return { ...layer, tile: (path) => `/ogc/tiles/${collection}/${layer.id}/${path}` }
}

// One value for each quarter of the world.
const world = await published([
  { epsg: 4326, bbox: [-180, -90, 180, 90], height: 2, bands: { a: [1, 1, 2, 2, 3, 3, 4, 4] } },
])

test.each([
  ['1/0/0.png', 1],
  ['1/1/0', 2],
  ['1/0/1.png', 3],
  ['5/31/31.png', 4],
])('tile %s lies in quarter %i', async (path, quarter) => {
  expect(await pixelsOf(await anonymous.get(world.tile(path)))).toEqual(Array(256 * 256).fill(grey(quarter)))
})

test.each([
  ['0/0/0@2x.png', 'png', 512],
  ['0/0/0.jpg', 'jpeg', 256],
  ['0/0/0.webp', 'webp', 256],
  ['0/0/0.tif', 'tiff', 256],
])('%s is a %s of %i pixels', async (path, format, width) => {
  const reply = await anonymous.get(world.tile(path))
  expect(reply.headers.get('content-type')).toBe(`image/${format}`)
  expect(await sharp(reply.bytes).metadata()).toMatchObject({ format, width })
})

test.each(['1/2/0.png', '23/0/0.png', '1/-1/0.png', '0/0/0.gif'])('there is no tile %s', async (path) => {
  expect((await anonymous.get(world.tile(path))).status).toBe(404)
})

test('TileJSON keeps within Web Mercator and passes its query on', async () => {
  expect(ok(await anonymous.get(`${world.urls.tilejson}?time=2024`))).toMatchObject({
    tiles: [`${world.urls.xyz}?time=2024`],
    bounds: [-180, expect.closeTo(-85.0511, 4), 180, expect.closeTo(85.0511, 4)],
  })
})

test('a tile with no scene is transparent', async () => {
  expect(await pixelsOf(await anonymous.get(world.tile('0/0/0.png?time=1999')))).toEqual(
    Array(65536).fill(CLEAR),
  )
})

test('the ETag holds until an item or the layer changes', async () => {
  const layer = await published([{ bands: { a: [1, 2] } }, { date: '2020-01-01', bands: { a: [3, 4] } }])
  const path = getMap(layer.id, layer.id)
  const first = await anonymous.get(path)
  expect(first.headers.get('cache-control')).toBe('public, max-age=60')
  const since = (reply) => anonymous.get(path, { 'if-none-match': reply.headers.get('etag') })
  expect((await since(first)).status).toBe(304)

  ok(await admin.delete(`/stac/collections/${layer.collection}/items/scene-0`))
  const second = await since(first)
  expect(await pixelsOf(second)).toEqual([grey(3), grey(4)])
  ok(await admin.put(`/api/v1/layers/${layer.id}`, { ...layer, evalscript: 'return [1, 1, 1]' }))
  expect(await pixelsOf(await since(second))).toEqual([grey(255), grey(255)])
})

test('deeper scenes are fetched only for a gap, or for a script that looks at all of them', async () => {
  const scenes = Array.from({ length: 9 }, (_, i) => ({
    date: `2024-06-0${i + 1}`,
    bands: { a: [i + 1, i ? 0 : 77] },
  }))
  const { id, collection } = await published(scenes)
  const full = await anonymous.get(getMap(id, id, { BBOX: '500000,5099990,500010,5100000', WIDTH: 1 }))
  expect([await pixelsOf(full), full.headers.get('x-scenes-found')]).toEqual([[grey(9)], '4'])
  const gap = await anonymous.get(getMap(id, id))
  expect(await pixelsOf(gap)).toEqual([grey(9), grey(77)])
  expect(gap.headers.get('x-processingunits-spent')).toBe('0.005')

  const evalscript = `function setup() { return { input: ['a'], output: { bands: 1, sampleType: 'UINT8' }, mosaicking: 'OR' + 'BIT' } }
    function evaluatePixel(samples) { return [samples.length] }`
  const count = ok(await admin.post('/api/v1/layers', { title: 'Count', collection, evalscript }))
  expect(await pixelsOf(await admin.get(getMap(count.id, count.id)))).toEqual([grey(9), grey(9)])
})

test("the catalog links to an item's own thumbnail and to working tiles", async () => {
  const scene = (date, red) => ({ date, bands: { red: [red, red], green: [120, 120], blue: [9, 9] } })
  const id = await collectionOf(server, [scene('2024-01-01', 200), scene('2024-02-01', 50)], {
    settings: { public: true },
  })
  const path = `/stac/collections/${id}/items/scene-0`
  const item = ok(await anonymous.get(path))
  const thumbnail = await anonymous.get(item.assets.thumbnail.href)
  expect(await sharp(thumbnail.bytes).metadata()).toMatchObject({ width: 256, height: 128 })
  expect((await pixelsOf(thumbnail))[64 * 256 + 128]).toEqual([200, 120, 9, 255])

  ok(await admin.put(path, item))
  expect(ok(await anonymous.get(path)).assets).toEqual(item.assets)
  const { links } = ok(await anonymous.get(`/stac/collections/${id}`))
  const { href } = links.find(({ rel }) => rel === 'xyz')
  expect((await anonymous.get(href.replace('{z}/{x}/{y}', '0/0/0'))).status).toBe(200)
})
