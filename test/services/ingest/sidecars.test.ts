// Sidecars, PNG, JPEG and VRT through the APIs, in folders, on S3 and in archives.
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { ARCHIVES } from '../../support/archives.js'
import { byocCollection } from '../../support/byoc.js'
import { serveFiles } from '../../support/file-server.js'
import { requestFor, script, valuesOf } from '../../support/imagery.js'
import { fulfil, orderOf } from '../../support/orders.js'
import { swath } from '../../support/processes.js'
import { sharedServer, unique } from '../../support/server.js'
import {
  auxXml,
  maskFile,
  PRJ,
  picture,
  plainTiff,
  rectangles,
  source,
  vrt,
  WORLD,
} from '../../support/sidecars.js'
import { geotiff } from '../../support/tiff.js'

const server = await sharedServer()
const PNG = await picture('png')
const run = (...args) => swath(['import', ...args, '--url', server.url, '--json'])

/** The physical values of the first three pixels, and -1 where there is none. */
function firstPixels(type, band, client = server.admin) {
  const input = [{ bands: [band, 'dataMask'], units: ['PHYSICAL', 'DN'] }]
  const evalscript = script(input, `[s.dataMask ? s.${band} : -1]`)
  const bounds = { bbox: [500_000, 4_999_990, 500_030, 5_000_000] }
  return valuesOf(client, requestFor(type, evalscript, { width: 3, bounds }))
}

const DESCRIBED = {
  'v.tif': plainTiff(),
  'v.TFW': WORLD,
  'v.prj': PRJ,
  'v.tif.msk': maskFile(),
  'v.tif.aux.xml': auxXml('<Description>height</Description><Scale>10</Scale><UnitType>m</UnitType>'),
}

test.each(['local', 'remote'])(
  'a BYOC tile in the bucket %s has its sidecars, also in an order',
  async (bucket) => {
    const collection = await byocCollection(server, { bucket })
    const tile = await collection.ingest('v.tif', DESCRIBED)
    expect(await firstPixels(collection.type, 'v')).toEqual([-1, 20, 30])

    const order = await fulfil(server.admin, orderOf(collection.type, [], { ids: [tile.id] }))
    const again = await byocCollection(server)
    await again.ingest('v.tif', {
      'v.tif': order.files[Object.keys(order.files).find((name) => name.endsWith('.tif'))],
    })
    expect(await firstPixels(again.type, 'v')).toEqual([-1, 20, 30])
  },
)

test('a BYOC tile may be a folder of PNG files, or a VRT', async () => {
  const [pictures, mosaics] = [
    await byocCollection(server),
    await byocCollection(server, { bucket: 'remote' }),
  ]
  await pictures.ingest('a', { 'a/v.png': PNG, 'a/v.pgw': WORLD, 'a/v.prj': PRJ })
  expect(await firstPixels(pictures.type, 'v_2')).toEqual([100, 100, 100])

  // The bucket `remote` is a prefix of the bucket `imagery`, and GDAL knows only that name.
  const second = source(`/vsis3/imagery/prefix/${mosaics.folder}/t.tif`, rectangles(2))
  await mosaics.ingest('m/v.vrt', { 't.tif': geotiff(), 'm/v.vrt': vrt(source('../t.tif') + second) })
  expect(await firstPixels(mosaics.type, 'v')).toEqual([1, 2, 1])
})

test('swath import finds sidecars and sources in an archive on S3', async () => {
  const name = unique('packed')
  const files = {
    ...DESCRIBED,
    'm/x.vrt': vrt(`<Description>stacked</Description>${source('t.png')}`),
    'm/t.png': PNG,
  }
  await server.put('remote', `${name}/a.zip`, ARCHIVES['deflated.zip']({ ...files, 'thumbnail.png': PNG }))
  const { stdout, stderr } = await run(`s3://remote/${name}/`)
  expect([JSON.parse(stdout).items, stderr]).toEqual([
    2,
    expect.stringMatching(/lacks a world file.*\n.*thumbnail\.png/),
  ])
  expect(await firstPixels(`${name}-x`, 'stacked')).toEqual([200, 200, 200])
  expect(await firstPixels(name, 'height')).toEqual([-1, 20, 30])
})

test("swath import takes the files of a shell's *, and shows a changed sidecar the next time", async () => {
  const name = unique('listed')
  for (const [key, bytes] of Object.entries(DESCRIBED)) await server.put('local', `${name}/${key}`, bytes)
  const paths = Object.keys(DESCRIBED).map((key) => join(server.folder, name, key))
  expect(JSON.parse((await run(...paths, '--collection', name)).stdout)).toMatchObject({
    items: 1,
    faults: 0,
  })
  expect(await firstPixels(name, 'height')).toEqual([-1, 20, 30])
  await server.put('local', `${name}/v.tif.msk`, maskFile({ value: (x) => (x % 2) ^ 1 }))
  await run(paths[0], '--collection', name)
  expect(await firstPixels(name, 'band1')).toEqual([10, -1, 30])
})

test("a VRT's sources need the owner's grants, and an allowed host", async () => {
  const name = unique('private')
  const href = await server.put('remote', `${name}.tif`, geotiff())
  const { url } = await serveFiles({ 'a.tif': geotiff() })
  const owner = await server.account({ buckets: ['local'] })
  const [granted, limited] = [await byocCollection(server), await byocCollection(server, { owner })]
  const ingest = (collection, path) => collection.ingest('v.vrt', { 'v.vrt': vrt(source(path)) })
  const causeOf = async (path) =>
    (await ingest(await byocCollection(server, { owner }), path)).additionalData.failedIngestionCause

  await ingest(granted, href)
  expect(await firstPixels(granted.type, 'v')).toEqual([1, 2, 3])
  expect(await causeOf(href)).toMatch(/"remote" is not declared on this server .* or not granted/)
  await ingest(limited, `/vsicurl/${url}/a.tif`)
  expect(await firstPixels(limited.type, 'v', owner)).toEqual([1, 2, 3])
  // The same file server, under a name that the server does not allow.
  expect(await causeOf(`${url.replace('127.0.0.1', 'localhost')}/a.tif`)).toMatch(
    /host localhost:\d+ is not allowed/,
  )
  expect(await causeOf(join(server.folder, '..', 'a.tif'))).toMatch(/outside its bucket/)
})
