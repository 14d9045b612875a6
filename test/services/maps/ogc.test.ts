import { expect, test } from 'vitest'
import { collectionOf } from '../../support/imagery.js'
import { CLEAR, GREY, getMap, grey, pixelsOf, textsOf, xmlOf } from '../../support/maps.js'
import { sharedServer } from '../../support/server.js'
import { ok } from '../../support/stac.js'

const server = await sharedServer()
const { admin } = server

const TITLE = `</Title><script>&"'\u0001 Ž🌍`
const collection = await collectionOf(server, [
  { date: '2023-12-31', bands: { a: [10, 0] }, properties: { 'eo:cloud_cover': 1 } },
  { date: '2024-02-29', bands: { a: [20, 0] }, properties: { 'eo:cloud_cover': 50 } },
  { date: '2024-03-01', bands: { a: [30, 0] }, properties: { 'eo:cloud_cover': 90 } },
])
const save = async (fields) =>
  ok(await admin.post('/api/v1/layers', { title: TITLE, collection, evalscript: GREY, ...fields })).id
const id = await save({})
const map = (more) => admin.get(getMap(collection, id, more))

test.each([
  [{}, 30],
  [{ TIME: '2023' }, 10],
  [{ TIME: '2024-02' }, 20],
  [{ time: '2024-02-29' }, 20],
  [{ TIME: '2024-02-29T00:00:00Z' }, 20],
  [{ TIME: '2024-02-29T11:00:00+01:00' }, 20],
  [{ TIME: '2023-01-01/2024-02-29/P1D' }, 20],
  [{ TIME: '2023-01-01T00:00:00Z/2024-02-29T00:00:00Z' }, 10],
  [{ TIME: '../2024-01' }, 10],
  [{ MAXCC: 50 }, 20],
  [{ PRIORITY: 'leastCC' }, 10],
])('GetMap with %j shows %i', async (more, value) => {
  expect(await pixelsOf(await map(more))).toEqual([grey(value), CLEAR])
})

test('layers are stacked in order, over the background', async () => {
  const red = await save({ evalscript: 'return [1, 0, 0, 1]' })
  expect(await pixelsOf(await map({ LAYERS: `${red},${id}` }))).toEqual([grey(30), [255, 0, 0, 255]])
  expect(await pixelsOf(await map({ TRANSPARENT: 'FALSE' }))).toEqual([grey(30), grey(255)])
  expect(await pixelsOf(await map({ BGCOLOR: '0x0000FF' }))).toEqual([grey(30), [0, 0, 255, 255]])
})

test.each([
  [{ VERSION: '1.1.1', SRS: 'EPSG:4326', BBOX: '10,40,12,42' }],
  [{ VERSION: '1.3.0', CRS: 'EPSG:4326', BBOX: '40,10,42,12' }],
  [{ VERSION: '1.3.0', CRS: 'CRS:84', BBOX: '10,40,12,42' }],
])('axis order of %j', async (frame) => {
  const square = await collectionOf(server, [
    { epsg: 4326, bbox: [10, 40, 12, 42], height: 2, bands: { a: [1, 2, 3, 4] } },
  ])
  const layer = await save({ collection: square })
  const reply = await admin.get(getMap(layer, layer, { CRS: '', HEIGHT: 2, ...frame }))
  expect(await pixelsOf(reply)).toEqual([1, 2, 3, 4].map(grey))
})

test.each([
  [{ LAYERS: 'NDVI' }, 404, 'LayerNotDefined'],
  [{ CRS: 'EPSG:1' }, 400, 'InvalidCRS'],
  [{ CRS: 'EPSG:1', VERSION: '1.1.1' }, 400, 'InvalidSRS'],
  [{ FORMAT: 'image/gif' }, 400, 'InvalidFormat'],
  [{ STYLES: '<x>' }, 400, 'StyleNotDefined'],
  [{ TIME: '2024-13' }, 400, 'InvalidDimensionValue'],
  [{ TIME: '2024/2023' }, 400, 'InvalidDimensionValue'],
  [{ REQUEST: '<GetLegend\0>' }, 400, 'OperationNotSupported'],
  [{ REQUEST: 'GetFeatureInfo', I: 2, J: 0 }, 400, 'InvalidPoint'],
  [{ WIDTH: 4097 }, 400, null],
  [{ BBOX: '1,2,3' }, 400, null],
  [{ BBOX: '3,3,3,1' }, 400, null],
])('%j is a service exception', async (more, status, code) => {
  const reply = await map(more)
  const [exception] = xmlOf(reply).getElementsByTagName('ServiceException')
  expect([reply.status, exception.getAttribute('code')]).toEqual([status, code])
})

test('EXCEPTIONS=BLANK gives an empty image', async () => {
  expect(await pixelsOf(await map({ LAYERS: 'none', EXCEPTIONS: 'BLANK' }))).toEqual([CLEAR, CLEAR])
})

test.each([
  ['wms', '1.3.0', 'Title', 'Dimension'],
  ['wms', '1.1.1', 'Title', 'Extent'],
  ['wmts', '1.0.0', 'ows:Title', 'Value'],
])('%s %s capabilities keep text as text, and list the days', async (service, version, title, time) => {
  const reply = await admin.get(`/ogc/${service}/${id}?request=getcapabilities&version=${version}`)
  expect(textsOf(reply, title)).toContain(TITLE.replace('\u0001', ''))
  expect(textsOf(reply, time).join()).toBe('2023-12-31,2024-02-29,2024-03-01')
})

test('GetFeatureInfo gives outputs and bands, in each format', async () => {
  const info = (more) =>
    map({ REQUEST: 'GetFeatureInfo', QUERY_LAYERS: id, I: 0, J: 0, TIME: '2023', ...more })
  expect(ok(await info()).features[0].properties).toMatchObject({ out1: 10, out4: 255, a: 10 })
  expect(ok(await info({ TIME: '2000' })).features).toEqual([])
  expect((await info({ INFO_FORMAT: 'text/plain' })).text).toContain('a = 10\n')
  expect(textsOf(await info({ INFO_FORMAT: 'text/xml' }), 'Value').at(-1)).toBe('10')
  expect((await info({ INFO_FORMAT: 'text/html' })).text).not.toContain('<script>')
})

test.each([
  ['tilerow=2&tilecol=0', 'TileOutOfRange', 'tilerow'],
  ['tilerow=0', 'MissingParameterValue', 'tilecol'],
  ['tilerow=0&tilecol=x', 'InvalidParameterValue', 'tilecol'],
])('WMTS rejects %s', async (query, code, locator) => {
  const tile = `request=GetTile&layer=${id}&tilematrixset=WebMercatorQuad&tilematrix=1`
  const [exception] = xmlOf(await admin.get(`/ogc/wmts/${id}?${tile}&${query}`)).getElementsByTagName(
    'Exception',
  )
  expect(['exceptionCode', 'locator'].map((name) => exception.getAttribute(name))).toEqual([code, locator])
})
