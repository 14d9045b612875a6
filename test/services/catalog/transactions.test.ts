import { beforeAll, expect, test } from 'vitest'
import { sharedServer, unique } from '../../support/server.js'
import { box, collectionOf, item, ok, point } from '../../support/stac.js'

let server
let admin
beforeAll(async () => {
  server = await sharedServer()
  admin = server.admin
})

const many = (...features) => ({ type: 'FeatureCollection', features })

test('an item comes back as it was sent, apart from our links', async () => {
  const { id, path } = await collectionOf(admin)
  const members = [
    '"type":"Feature","stac_version":"1.0.0","id":"kept","geometry":null',
    '"properties":{"datetime":null,"start_datetime":"2020-01-01T00:00:00.123456789+01:00","end_datetime":"2021-01-01T00:00:00Z","z":1.0,"a":[1E3,-0,18446744073709551615],"__proto__":{"x":"\\"\\n😀"}}',
    `"unknown":{"b":null},"collection":"${id}"`,
    '"assets":{"far":{"href":"https://example.org/a.tif","nodata":0.0}}',
  ].join(',')
  const license = '{"rel":"license","href":"https://example.org/terms"}'
  const links = `[{"rel":"self","href":"https://example.org/old"},${license}]`
  expect((await admin.post(`${path}/items`, `{${members},"links":${links}}`)).status).toBe(201)

  const { text, body } = await admin.get(`${path}/items/kept`)
  expect(text.startsWith(`{${members},"links":[`)).toBe(true)
  expect(text.endsWith(`${license}]}`)).toBe(true)
  expect(body.links.map(({ rel }) => rel)).toEqual(['self', 'root', 'parent', 'collection', 'license'])
})

test.each(['a/b', 'a b?c#d', '100%', '%2F', 'żółć', "it's"])(
  'the id %s can be read and deleted',
  async (id) => {
    const { path, ids } = await collectionOf(admin, [], { document: { id: unique(id) } })
    const url = (await admin.post(`${path}/items`, item(id))).headers.get('location')
    expect(url).toBe(`${server.url}${path}/items/${encodeURIComponent(id)}`)
    expect(ok(await admin.get(url)).id).toBe(id)
    expect((await admin.delete(url)).status).toBe(204)
    expect(await ids()).toEqual([])
  },
)

test.each([
  [/id: /, item('..')],
  [/needs a datetime/, item('x', { datetime: null })],
  [/properties.datetime: expected a time/, item('x', { datetime: '2021-02-29T00:00:00Z' })],
  [
    /before its start_datetime/,
    item('x', { start_datetime: '2021-01-01T00:00:00Z', end_datetime: '2020-01-01T00:00:00Z' }),
  ],
  [/not a longitude and a latitude/, item('x', {}, { geometry: point(0, 100) })],
  [/names the collection "other"/, item('x', {}, { collection: 'other' })],
  [/assets.a.href: is required/, item('x', {}, { assets: { a: {} } })],
  [
    /assets.a.href: expected string/,
    JSON.stringify(item('x', {}, { assets: { a: { href: 'N' } } })).replace('"N"', '1.0'),
  ],
  [/Not valid JSON/, JSON.stringify(item('x', { N: 1 })).replace('"N"', '1.0')],
  [/u0000/, item('x', { a: '\0' })],
  [/ud800/, item('x', { a: '\ud800' })],
  [/limit is 10000 items/, many(...Array(10_001).fill({}))],
])('rejects with %s', async (reason, sent) => {
  const { path } = await collectionOf(admin)
  const reply = await admin.post(`${path}/items`, sent)
  expect([reply.status, reply.body.description]).toEqual([400, expect.stringMatching(reason)])
})

test('an ItemCollection is created whole or not at all', async () => {
  const { path, ids } = await collectionOf(admin, [item('taken')])
  const statusOf = async (other) => (await admin.post(`${path}/items`, many(item('new'), other))).status
  expect(await statusOf(item('taken'))).toBe(409)
  expect(await statusOf(item('new'))).toBe(409)
  expect(await statusOf(item('bad', { datetime: 'noon' }))).toBe(400)
  expect(await ids()).toEqual(['taken'])
})

test('bulk_items upserts, and skips invalid items only when asked to', async () => {
  const { path, ids } = await collectionOf(admin, [item('a')])
  const items = { a: item('a', { n: 1 }), bad: item('bad', { datetime: null }), b: item('b', { n: 1 }) }
  expect((await admin.post(`${path}/bulk_items`, { items, method: 'upsert' })).status).toBe(400)
  expect(await ids({ filter: 'n = 1' })).toEqual([])
  const reply = await admin.post(`${path}/bulk_items`, { items, method: 'upsert', skip_invalid: true })
  expect(reply.body).toMatchObject({ accepted: 2, rejected: [{ index: 1 }] })
  expect(await ids({ filter: 'n = 1' })).toEqual(['a', 'b'])
})

test('simultaneous loads into shared collections lose nothing', async () => {
  const both = [await collectionOf(admin), await collectionOf(admin)]
  const ten = (prefix) => Array.from({ length: 10 }, (_, i) => item(prefix + i))
  const load = ({ path }, items) => admin.post(`${path}/bulk_items`, { items, method: 'upsert' })
  const batches = [ten('x'), ten('y'), ten('x').reverse()]
  const replies = await Promise.all(both.flatMap((one) => batches.map((items) => load(one, items))))
  expect(replies.map(({ status }) => status)).toEqual(Array(6).fill(200))
  const page = ok(await admin.post('/stac/search', { collections: both.map(({ id }) => id), limit: 39 }))
  expect(page).toMatchObject({ numberMatched: 40, numberReturned: 39 })
})

test('If-Match lets one of two simultaneous edits through', async () => {
  const { path } = await collectionOf(admin, [item('a', { keep: 1, drop: 1 })])
  const url = `${path}/items/a`
  const etag = (await admin.get(url)).headers.get('etag')
  expect((await admin.get(url, { 'if-none-match': etag })).status).toBe(304)

  const edit = (n) => admin.patch(url, { properties: { n, drop: null } }, { 'if-match': etag })
  const replies = await Promise.all([edit(0), edit(1)])
  expect(replies.map(({ status }) => status).sort()).toEqual([204, 412])
  const winner = replies.findIndex(({ status }) => status === 204)
  const now = await admin.get(url)
  expect(now.body.properties).toEqual({ datetime: '2020-06-01T12:00:00Z', keep: 1, n: winner })
  expect(now.headers.get('etag')).toBe(replies[winner].headers.get('etag'))
  expect((await admin.delete(url, { 'if-match': etag })).status).toBe(412)
})

test('PUT replaces an item that exists, under the same id', async () => {
  const { path, ids } = await collectionOf(admin, [item('a', { old: 1 })])
  expect((await admin.put(`${path}/items/a`, item('a', {}, { geometry: box(0, 0, 1, 1) }))).status).toBe(204)
  expect(await ids({ bbox: [0, 0, 1, 1], filter: 'old is null' })).toEqual(['a'])
  expect((await admin.put(`${path}/items/a`, item('b'))).status).toBe(400)
  expect((await admin.put(`${path}/items/b`, item('b'))).status).toBe(404)
  expect((await admin.delete(`${path}/items/b`)).status).toBe(204)
})

test('a collection is edited with If-Match, and new items do not cause a conflict', async () => {
  const { id, path, ids } = await collectionOf(admin, [], { document: { title: 'Old', custom: 1 } })
  const guard = { 'if-match': (await admin.get(path)).headers.get('etag') }
  ok(await admin.post(`${path}/items`, item('a')))
  expect(ok(await admin.patch(path, { title: 'New' }, guard))).toMatchObject({ title: 'New', custom: 1 })
  expect((await admin.put(path, { id }, guard)).status).toBe(412)
  expect(ok(await admin.put(path, { id }))).not.toHaveProperty('custom')
  expect((await admin.post('/stac/collections', { id })).status).toBe(409)
  expect((await admin.delete(path)).status).toBe(204)
  expect((await admin.get(path)).status).toBe(404)
  expect(await ids()).toEqual([])
})

test.each([
  ['little-endian', (text) => Buffer.from(text, 'utf16le')],
  ['big-endian', (text) => Buffer.from(text, 'utf16le').swap16()],
])('a request body may be %s UTF-16 without a byte order mark', async (_, encode) => {
  const document = { id: unique('utf16'), description: 'Čakovec 田 🌍' }
  const headers = { 'content-type': 'application/json' }
  ok(await server.admin.post('/stac/collections', encode(JSON.stringify(document)), headers))
  expect(ok(await server.admin.get(`/stac/collections/${document.id}`))).toMatchObject(document)
})
