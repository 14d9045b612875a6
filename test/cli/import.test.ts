import { mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { text } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import { beforeAll, expect, onTestFinished, test } from 'vitest'
import { serveForTest } from '../support/loopback.js'
import { swath, temporaryFolder } from '../support/processes.js'
import { deployment, sharedServer, unique } from '../support/server.js'
import { collectionOf, idsOf, item, ok } from '../support/stac.js'

let server
beforeAll(async () => {
  server = await sharedServer()
})

const run = (...args) => swath(['import', '--url', server.url, ...args])
const itemsOf = async (id, client = server.admin) =>
  ok(await client.get(`/stac/collections/${id}/items?sortby=id&limit=1000`))
const lines = (...documents) =>
  documents.map((one) => (typeof one === 'string' ? one : JSON.stringify(one))).join('\n')
const serialised = (content) => (content.constructor === Object ? JSON.stringify(content, null, 2) : content)

function write(folder, files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), serialised(content))
  }
  return folder
}

const parent = (type, id, rel, ...hrefs) => ({
  type,
  stac_version: '1.0.0',
  id,
  description: `About ${id}`,
  links: hrefs.map((href) => ({ rel, href })),
})

const staticCatalog = (id) => ({
  'catalog.json': parent('Catalog', 'root', 'child', './deep/collection.json', './catalog.json'),
  'deep/collection.json': parent('Collection', id, 'item', 'my%20scene/item.json'),
  'deep/my scene/item.json': item('scene', {}, { assets: { red: { href: '../red.bin' } } }),
  'deep/my scene/draft.json': item('scene'),
  'deep/red.bin': 'pixels',
})

async function redOf(id, client = server.admin) {
  const { features } = await itemsOf(id, client)
  return (await client.get(features[0].assets.red.href)).text
}

const mock = async (listener) => (await serveForTest(listener)).url

test('a bad record is reported with its line while the rest load, and a repeat upserts', async () => {
  const id = unique('lines')
  const big = JSON.stringify(item('big', { n: 'N' })).replace('"N"', '9223372036854775807')
  const deep = JSON.stringify(item('deep', { n: 'N' })).replace('"N"', '['.repeat(125) + ']'.repeat(125))
  const content = lines(
    item('a'),
    '{"type":"Feat',
    '',
    item('undated', { datetime: null }),
    big,
    '42',
    deep,
    item('z'),
  )
  const file = join(write(temporaryFolder(), { [`${id}.ndjson.gz`]: gzipSync(content) }), `${id}.ndjson.gz`)

  const first = await run(file)
  expect([first.code, first.stdout]).toEqual([1, 'Imported 3 items in 1 collection; 4 records failed.\n'])
  expect(
    first.stderr
      .trim()
      .split('\n')
      .map((line) => line.replace(file, ''))
      .sort(),
  ).toEqual([
    expect.stringMatching(/^:2: Not valid JSON/),
    expect.stringMatching(/^:4: Item "undated": It needs a datetime/),
    ':6: Expected a JSON object.',
    expect.stringMatching(/^:7: .*limit of 128/),
  ])
  expect((await server.admin.get(`/stac/collections/${id}/items/big`)).text).toContain(
    ':9223372036854775807}',
  )

  writeFileSync(file, lines(item('a', { n: 2 }), item('b')))
  expect(JSON.parse((await run(file, '--json')).stdout)).toEqual({ items: 2, collections: 1, faults: 0 })
  const page = await itemsOf(id)
  expect([idsOf(page), page.features[0].properties.n]).toEqual([['a', 'b', 'big', 'z'], 2])
})

test('the last version of a repeated item is kept, whether the repeats are near or far apart', async () => {
  const id = unique('again')
  const versions = Array.from({ length: 4500 }, (_, n) => item(n % 700 ? `${n}` : 'again', { n }))
  const folder = write(temporaryFolder(), { 'items.ndjson': lines(...versions) })
  expect((await run('--collection', id, join(folder, 'items.ndjson'))).code).toBe(0)
  expect(ok(await server.admin.get(`/stac/collections/${id}/items/again`)).properties.n).toBe(4200)
  expect((await itemsOf(id)).numberMatched).toBe(4494)
  ok(await server.admin.delete(`/stac/collections/${id}`))
})

test('relative hrefs are percent-decoded, also in an alternate', async () => {
  const id = unique('encoded')
  const assets = { red: { href: 'missing.bin', alternate: { copy: { href: 'north%20field%2B1.bin' } } } }
  const files = { 'item.json': item('scene', {}, { assets }), 'north field+1.bin': 'pixels' }
  const folder = write(join(server.folder, id), files)
  expect((await run('--collection', id, join(folder, 'item.json'))).code).toBe(0)
  expect(await redOf(id)).toBe('pixels')
})

test('a static catalog in a bucket keeps its assets readable', async () => {
  const id = unique('static')
  const { code, stderr } = await run(write(join(server.folder, id), staticCatalog(id)), '--public')
  expect([code, stderr]).toEqual([0, expect.stringMatching(/does not link to it.*\n.*draft.json\n$/)])
  expect(ok(await server.admin.get(`/stac/collections/${id}`)).description).toBe(`About ${id}`)
  expect(await redOf(id, server.anonymous)).toBe('pixels')
})

test('a catalog on S3 is read through the server', async () => {
  const id = unique('s3')
  for (const [name, content] of Object.entries(staticCatalog(id)))
    await server.put('remote', `${id}/${name}`, serialised(content))
  expect((await run(`s3://remote/${id}`)).code).toBe(0)
  expect(await redOf(id)).toBe('pixels')
})

test("assets outside the buckets are reported, and --mount sets a bucket's local folder", async () => {
  const id = unique('outside')
  const copy = write(temporaryFolder(), {
    [`${id}/item.json`]: item('a', {}, { assets: { red: { href: 'red.bin' } } }),
  })
  await server.put('local', `${id}/red.bin`, 'pixels')
  expect((await run(join(copy, id, 'item.json'))).stderr).toMatch(/cannot read assets outside its buckets/)
  expect((await run(join(copy, id, 'item.json'), '--mount', `local=${copy}`)).stderr).toBe('')
  expect(await redOf(id)).toBe('pixels')
})

test('a remote search is paged by POST, honours Retry-After, reads no local file and keeps headers from other hosts', async () => {
  const id = unique('remote')
  const local = join(write(temporaryFolder(), { 'item.json': item('local') }), 'item.json')
  const keys = []
  const elsewhere = await mock((request, response) => {
    keys.push(request.headers['x-key'])
    response.end(JSON.stringify(parent('Collection', id, 'item')))
  })
  const found = (name) => item(name, {}, { collection: id, links: [{ rel: 'collection', href: elsewhere }] })
  const page = (name, next) => ({
    links: [{ rel: 'next', href: 'search', method: 'POST', ...next }],
    features: [found(name)],
  })
  const replies = {
    '': page('a', { body: { q: 'x', page: 2 } }),
    '{"q":"x","page":2}': page('b', { body: { page: 3 }, merge: true }),
    '{"q":"x","page":3}': page('c', { href: `file://${local}` }),
  }
  const times = []
  const api = await mock(async (request, response) => {
    const reply = replies[await text(request)]
    const busy = times.push(performance.now()) === 1
    response.writeHead(busy ? 429 : request.headers['x-key'] === 'secret' ? 200 : 401, { 'retry-after': '2' })
    response.end(JSON.stringify(reply))
  })

  const { code, stderr } = await run(`${api}/search`, '--header', 'X-Key: secret')
  expect([code, stderr]).toEqual([0, expect.stringMatching(/were not followed \(1\)/)])
  expect(idsOf(await itemsOf(id))).toEqual(['a', 'b', 'c'])
  expect(ok(await server.admin.get(`/stac/collections/${id}`)).description).toBe(`About ${id}`)
  expect(keys).toEqual([undefined])
  expect(times[1] - times[0]).toBeGreaterThan(1950)
})

test('reports what is wrong with a source', async () => {
  const folder = write(temporaryFolder(), {
    'empty.json': '',
    'other.json': { a: 1 },
    'bad.parquet': 'PAR1 and so on',
  })
  expect((await run(join(folder, 'absent.json'))).stderr).toMatch(/There is no file or folder/)
  const { code, stderr } = await run(
    ...['empty.json', 'other.json', 'bad.parquet'].map((name) => join(folder, name)),
  )
  expect(code).toBe(1)
  expect(stderr).toMatch(
    /empty.json: The file contains no items.*\n.*other.json:1: This is not STAC.*\n.*bad.parquet: Cannot read it/,
  )
})

test('a served folder is catalogued at each start, and a second server can be imported', async () => {
  const id = unique('served')
  const folder = write(temporaryFolder(), {
    'a/collection.json': parent('Collection', id, 'item'),
    'a/1/item.json': item('one', {}, { assets: { red: { href: 'red.bin' } } }),
    'a/1/red.bin': 'pixels',
    'a/more.ndjson': lines(item('three'), item('two')),
    'area.geojson': { type: 'Feature', geometry: null, properties: {} },
  })
  const own = await deployment()
  onTestFinished(() => own.close())

  const first = await own.serve([folder])
  expect(first.output.stdout).toContain(`${folder} holds 3 items in 1 collection.`)
  expect(await redOf(id, first.anonymous)).toBe('pixels')

  expect((await run(`${first.url}/stac/search?limit=1&ids=one,two`)).code).toBe(0)
  expect(idsOf(await itemsOf(id))).toEqual(['one', 'two'])
  const { id: copy, ids } = await collectionOf(server.admin)
  expect((await run(`${first.url}/stac`, '--collection', copy, '--max-items', '2')).code).toBe(0)
  expect(await ids()).toEqual(['three', 'two'])
  await first.stop()

  rmSync(join(folder, 'a/more.ndjson'))
  const second = await own.serve([folder, '--public-url', 'https://example.org'])
  expect(idsOf(await itemsOf(id, second.admin))).toEqual(['one'])
  expect((await second.anonymous.get(`/stac/collections/${id}`)).status).toBe(404)
})
