// One server watches a folder for each test. The tests run at once, because most of their time is waiting.
import { appendFileSync, mkdirSync, renameSync, rmSync, symlinkSync, utimesSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { DeleteObjectCommand, PutObjectCommand } from '@aws-sdk/client-s3'
import { afterAll, describe, expect, test } from 'vitest'
import { zarrFixture } from '../../support/fixtures.js'
import { fill, firstPixel, under } from '../../support/folders.js'
import { s3Client, startS3, swath, temporaryFolder } from '../../support/processes.js'
import { landsat, safe } from '../../support/products.js'
import { deployment, until } from '../../support/server.js'
import { box, item, ok } from '../../support/stac.js'
import { geotiff } from '../../support/tiff.js'

const image = (value) => geotiff({ value: () => value })
const LANDSAT = ['LC08_L1TP_089074_20220506_20220512_02_T1', 'LC08_L1TP_089075_20220506_20220512_02_T1']
const lines = (...ids) => ids.map((id) => JSON.stringify(item(id))).join('\n')

const WITH_PIXELS = item(
  'pixels',
  {},
  { collection: 'pixels', geometry: box(14, 44, 16, 46), assets: { v: { href: 'v.tif' } } },
)

const root = temporaryFolder()
const START = {
  changes: { 'old_20200101.tif': image(1), 'same_20200102.tif': image(2) },
  copying: { 'first_20200101.tif': image(1) },
  growing: safe(),
  ids: { 'a_b.tif': image(1) },
  imported: { 'x/dem_20200101.tif': image(1) },
  moved: { 'a_20200101.tif': image(1) },
  stac: {
    'items.ndjson': lines('one', 'two'),
    'pixels.json': JSON.stringify(WITH_PIXELS),
    'v.tif': image(5),
  },
  emptied: { 'a_20200101.tif': image(1) },
  untidy: {
    'good_20200101.tif': image(1),
    'broken.tif': image(1).subarray(0, 100),
    'map.png': 'x',
    'notes.txt': 'x',
    'scenes.7z': 'x',
    '.old/a.tif': image(1),
    '.DS_Store': 'x',
    ...safe(),
  },
}
for (const [name, files] of Object.entries(START)) fill(join(root, name), files)
symlinkSync(join(root, 'ids'), join(root, 'untidy/elsewhere'))

const s3 = await startS3('archive')
const client = s3Client(s3.endpoint)
const upload = (Key, Body) => client.send(new PutObjectCommand({ Bucket: 'archive', Key, Body }))
await upload('remote/a_20200101.tif', image(1))

const place = await deployment()
const flags = ['s3://archive/remote', '--s3-endpoint', s3.endpoint, '--rescan-seconds', '1']
const serve = (...more) =>
  place.serve([...Object.keys(START).map((name) => join(root, name)), ...flags, ...more], { quiet: true })
let server = await serve()
afterAll(async () => {
  await place.close()
  client.destroy()
  await s3.stop()
})

async function itemsOf(collection) {
  const { features } = ok(await server.admin.get(`/stac/search?collections=${collection}&limit=100`))
  return Object.fromEntries(features.map((one) => [one.id, one]))
}
const idsOf = async (collection) => Object.keys(await itemsOf(collection)).sort()
const holds = (collection, ...ids) => until(async () => (await idsOf(collection)).join() === ids.join())
const skippedIn = async (folder) => ok(await server.admin.get(`/api/v1/folders/${folder}/skipped`)).data
const stateOf = async (folder) =>
  ok(await server.admin.get('/api/v1/folders')).folders.find(({ name }) => name === folder)
const pixelOn = (type, day) =>
  firstPixel(
    server.admin,
    [{ type, dataFilter: { timeRange: { from: `${day}T00:00:00Z`, to: `${day}T23:00:00Z` } } }],
    'band1',
  )
const runImport = (...args) => swath(['import', ...args, '--url', server.url, '--json'])

describe.concurrent('while the server runs', () => {
  test('a scene that is added, overwritten or removed shows', async () => {
    const folder = join(root, 'changes')
    expect(await pixelOn('changes', '2020-01-02')).toEqual([2])
    rmSync(join(folder, 'old_20200101.tif'))
    fill(folder, {
      'deep/new_20200103.tif': image(3),
      'same_20200102.tif': image(7),
      ...under('cube.zarr', zarrFixture('v3_utm')),
    })
    // As `cp -p` does.
    utimesSync(join(folder, 'same_20200102.tif'), 1000, 1000)
    await holds('changes', 'deep_new_20200103', 'same_20200102')
    await until(async () => (await pixelOn('changes', '2020-01-02'))[0] === 7)
    expect(await pixelOn('changes', '2020-01-03')).toEqual([3])
    await until(async () => (await idsOf('cube')).length > 0)
  })

  test('a product that is being copied waits, and delays no other scene', async () => {
    const folder = join(root, 'copying')
    const product = landsat(LANDSAT[0])
    const slow = `${LANDSAT[0]}_B10.TIF`
    fill(folder, { ...product, 'second_20200102.tif': image(2) })
    // The files are whole and valid, so only the writing tells that they are not ready.
    const writer = setInterval(() => {
      appendFileSync(join(folder, slow), '\0')
      appendFileSync(join(folder, 'first_20200101.tif'), '\0')
    }, 200)
    try {
      await holds('copying', 'first_20200101', 'second_20200102')
      await until(async () => (await skippedIn('copying')).length > 0)
      const waiting = await skippedIn('copying')
      expect(waiting.map(({ file }) => file.split('/').at(-1))).toEqual(
        [...Object.keys(product), 'first_20200101.tif'].sort(),
      )
      expect(waiting[0].reason).toMatch(/still being written/)
      expect(await stateOf('copying')).toMatchObject({ items: 1, collections: 1, errors: 0 })
      expect(await idsOf('copying')).toEqual(['first_20200101', 'second_20200102'])
    } finally {
      clearInterval(writer)
    }
    await until(async () => (await stateOf('copying')).items === 3)
    expect(await skippedIn('copying')).toEqual([])
  })

  test('a collection keeps its meaning when another mission outgrows it, and when it is emptied', async () => {
    const folder = join(root, 'growing')
    const [sentinel] = await idsOf('growing')
    rmSync(join(folder, `${sentinel}.SAFE`), { recursive: true })
    await holds('growing')
    fill(folder, { ...landsat(LANDSAT[0]), ...landsat(LANDSAT[1]), ...safe({ day: '02' }) })
    await until(async () => (await stateOf('growing')).items === 3)
    expect(await idsOf('growing')).toEqual([sentinel.replace('20220401T083601', '20220402T083601')])
  })

  test('an item keeps its id when another file wants the same one', async () => {
    const filesOf = async () =>
      Object.values(await itemsOf('ids'))
        .map(({ id, assets }) => `${id} ${assets.data['swath:href']}`)
        .sort()
    fill(join(root, 'ids'), { 'a/b.tif': image(2) })
    await holds('ids', 'a_b', 'a_b_2')
    expect(await filesOf()).toEqual(['a_b s3://ids/a_b.tif', 'a_b_2 s3://ids/a/b.tif'])
    rmSync(join(root, 'ids/a_b.tif'))
    await holds('ids', 'a_b_2')
    expect(await filesOf()).toEqual(['a_b_2 s3://ids/a/b.tif'])
  })

  test('STAC files are followed too, and so are the files that they name', async () => {
    expect(await firstPixel(server.admin, 'pixels', 'v')).toEqual([5])
    fill(join(root, 'stac'), { 'items.ndjson': lines('two', 'three'), 'v.tif': image(9) })
    await holds('stac', 'three', 'two')
    await until(async () => !(await stateOf('stac')).scanning)
    expect(await stateOf('stac')).toMatchObject({ items: 3, errors: 0, skipped: 0 })
    expect(await firstPixel(server.admin, 'pixels', 'v')).toEqual([9])
  })

  test('a folder that disappears keeps its items, and says why it cannot be scanned', async () => {
    renameSync(join(root, 'moved'), join(root, 'away'))
    expect(await until(async () => (await stateOf('moved')).error)).toMatch(/no longer exists/)
    expect(await idsOf('moved')).toEqual(['a_20200101'])
    renameSync(join(root, 'away'), join(root, 'moved'))
    await until(async () => !(await stateOf('moved')).error)
  })

  test('a bucket is listed on a schedule, and an outage removes nothing', async () => {
    expect(await pixelOn('remote', '2020-01-01')).toEqual([1])
    // The listing still works, so the scan runs, but the changed file cannot be read.
    const [serveRequest] = s3.server.listeners('request')
    let isDown = true
    s3.server.removeAllListeners('request').on('request', (request, response) => {
      if (isDown && request.method === 'GET' && request.url.includes('.tif'))
        response.writeHead(403).end('<Error><Code>ExpiredToken</Code></Error>')
      else serveRequest(request, response)
    })
    await sleep(1000)
    await upload('remote/a_20200101.tif', image(5))
    await upload('remote/b_20200102.tif', image(2))
    expect(await until(async () => (await stateOf('remote')).error)).toMatch(/ExpiredToken/)
    expect(await idsOf('remote')).toEqual(['a_20200101'])
    isDown = false
    await holds('remote', 'a_20200101', 'b_20200102')
    expect(await pixelOn('remote', '2020-01-01')).toEqual([5])
    await client.send(new DeleteObjectCommand({ Bucket: 'archive', Key: 'remote/a_20200101.tif' }))
    await holds('remote', 'b_20200102')
  })

  test('each skipped file is listed with its reason and remedy, at the start, by the API and by swath import', async () => {
    const skipped = await skippedIn('untidy')
    expect(
      skipped.map(({ file, reason, remedy, failed }) => [
        file.slice('s3://untidy/'.length),
        `${reason} ${remedy}`,
        failed,
      ]),
    ).toEqual([
      ['broken.tif', expect.stringMatching(/truncated.*download it again/), true],
      ['.old/a.tif', expect.stringMatching(/hidden.*remove the dot/), false],
      ['elsewhere', expect.stringMatching(/link that points outside.*Serve the folder/), false],
      ['map.png', expect.stringMatching(/world file.*Add them/), false],
      ['notes.txt', expect.stringMatching(/not STAC.*convert it/), false],
      ['scenes.7z', expect.stringMatching(/Only \.zip.*Unpack it/), false],
    ])
    const { stdout, stderr, code } = await runImport(join(root, 'untidy'))
    expect([JSON.parse(stdout), code]).toEqual([{ items: 2, collections: 2, faults: 1 }, 1])
    for (const text of skipped.flatMap(({ file, reason, remedy }) => [file, reason, remedy]))
      for (const printed of [server.output.stderr, stderr]) expect(printed).toContain(text)
    expect(server.output.stdout).toContain(
      'untidy holds 2 items in 2 collections; 1 record failed. Skipped 5 files.',
    )

    const first = ok(await server.admin.get('/api/v1/folders/untidy/skipped?count=4'))
    const second = ok(await server.admin.get(first.links.next.slice(server.url.length)))
    expect([...first.data, ...second.data]).toEqual(skipped)
    expect((await server.admin.get('/api/v1/folders/other/skipped')).status).toBe(404)
  })

  test("swath import of a new subfolder adds it to the folder's collection", async () => {
    const folder = fill(join(root, 'imported'), {
      'y/dem_20200102.tif': image(2),
      'z/dem_20200103.tif': image(3),
    })
    expect(JSON.parse((await runImport(join(folder, 'y'))).stdout)).toEqual({
      items: 1,
      collections: 1,
      faults: 0,
    })
    expect(await idsOf('imported')).toEqual(['x_dem_20200101', 'y_dem_20200102', 'z_dem_20200103'])
    expect((await server.admin.get('/stac/collections/y')).status).toBe(404)
  })
})

test('a restart finds what changed meanwhile, also among items that swath import wrote', async () => {
  const folder = join(root, 'imported')
  // With this flag, the command writes the items itself, as earlier releases did.
  expect((await runImport(folder, '--collection', 'imported')).code).toBe(0)
  const [product] = await idsOf('growing')
  const before = (await itemsOf('growing'))[product]
  await server.stop()
  rmSync(join(folder, 'x'), { recursive: true })
  // Like a mount point without its drive.
  renameSync(join(root, 'emptied'), join(root, 'drive'))
  mkdirSync(join(root, 'emptied'))

  server = await serve('--no-watch')
  expect(await idsOf('imported')).toEqual(['y_dem_20200102', 'z_dem_20200103'])
  expect((await itemsOf('growing'))[product].properties).toEqual(before.properties)

  expect((await stateOf('emptied')).error).toMatch(/Mount its drive/)
  expect(await idsOf('emptied')).toEqual(['a_20200101'])
  expect((await runImport(join(root, 'emptied'))).code).toBe(0)
  expect(await idsOf('emptied')).toEqual([])

  // The product's files have not changed, so only the catalog tells that it must be read again.
  ok(await server.admin.delete(`/stac/collections/growing/items/${product}`))
  const { text } = await server.admin.post('/api/v1/folders/growing/scan', {})
  expect(JSON.parse(text.trim().split('\n').at(-1)).report).toMatchObject({ items: 3, errors: 0 })
  expect(await idsOf('growing')).toEqual([product])
})
