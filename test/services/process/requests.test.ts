import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import sharp from 'sharp'
import { beforeAll, describe, expect, test } from 'vitest'
import { unitsLeft } from '../../support/batch.js'
import {
  collectionOf,
  errorOf,
  readTiff,
  requestFor,
  response,
  script,
  valuesOf,
} from '../../support/imagery.js'
import { serveForTest } from '../../support/loopback.js'
import { sharedServer } from '../../support/server.js'

const PROCESS = '/api/v1/process'
const GREY = script(['v'], '[s.v]', { sampleType: 'UINT8' })
const SEVERAL = `
  function setup() {
    return { input: ['v'], output: [{ id: 'half', bands: 1, sampleType: 'FLOAT32', nodataValue: -9999 }, { id: '../up', bands: 1 }] }
  }
  function evaluatePixel({ v }) { return { half: [v / 2], '../up': [1] } }
  function updateOutputMetadata(scenes, input, output) { output.userData = { note: 'žarek' } }`
const RESPONSES = [response('half'), response('../up', 'image/png'), response('userdata', 'application/json')]

let server, id
const post = (source, options, accept) =>
  server.admin.post(PROCESS, requestFor(id, source, options), accept && { accept })

beforeAll(async () => {
  server = await sharedServer()
  id = await collectionOf(server, [{ bands: { v: [101, 200] } }])
})

describe('formats', () => {
  test.each(['png', 'jpeg', 'webp'])(
    'Accept: image/%s outranks the format in the request',
    async (format) => {
      const reply = await post(GREY, { width: 1 }, `image/${format}`)
      expect(reply.headers.get('content-type')).toBe(`image/${format}`)
      expect(await sharp(reply.bytes).metadata()).toMatchObject({ format, width: 1, height: 1 })
      expect(Math.abs((await sharp(reply.bytes).raw().toBuffer())[0] - 101)).toBeLessThanOrEqual(2)
    },
  )

  test('the default is PNG, which may have 16 bits', async () => {
    const reply = await post(script(['v'], '[300 * s.v]', { sampleType: 'UINT16' }), {
      output: { responses: null },
    })
    const pixels = await sharp(reply.bytes).toColourspace('grey16').raw({ depth: 'ushort' }).toBuffer()
    expect([pixels.readUInt16LE(0), pixels.readUInt16LE(2)]).toEqual([30_300, 60_000])
  })

  test('octet-stream and JSON hold the bare samples', async () => {
    const source = script(['v'], '[s.v, -1]', { bands: 2, sampleType: 'INT16' })
    expect([...(await post(source, {}, 'application/octet-stream')).bytes]).toEqual([
      101, 0, 255, 255, 200, 0, 255, 255,
    ])
    const rows = (await post(source, { width: 600, height: 2 }, 'application/json')).body
    expect([rows.length, rows[1].length, rows[0][1], rows[1][599]]).toEqual([2, 600, [200, -1], [0, -1]])
  })

  test('several responses come in a tar, under safe names', async () => {
    const { bytes, headers } = await post(SEVERAL, { output: { responses: RESPONSES } }, 'application/tar')
    const tar = (...args) => execFileSync('tar', args, { input: bytes })
    expect(headers.get('content-type')).toBe('application/tar')
    expect(tar('-tf', '-').toString().trim().split(/\r?\n/)).toEqual([
      'half.tif',
      '_._up.png',
      'userdata.json',
    ])
    const { image, samples } = await readTiff(tar('-xOf', '-', 'half.tif'))
    expect([[...samples], image.getGDALNoData()]).toEqual([[50.5, 100], -9999])
  })

  test('or as multipart', async () => {
    const { bytes, headers } = await post(SEVERAL, { output: { responses: RESPONSES } }, 'multipart/mixed')
    const type = headers.get('content-type').replace('multipart/mixed', 'multipart/form-data')
    const parts = await new Response(bytes, { headers: { 'content-type': type } }).formData()
    expect(JSON.parse(await parts.get('userdata').text())).toEqual({ note: 'žarek' })
    expect([...(await readTiff(await parts.get('half').bytes())).samples]).toEqual([50.5, 100])
  })

  test.each([
    ['text', (text) => text],
    ['a file with a byte order mark', (text) => new Blob([`\uFEFF${text.replaceAll('\n', '\r\n')}`])],
    ['a UTF-16 file without a byte order mark', (text) => new Blob([Buffer.from(text, 'utf16le')])],
    ['a UTF-16 file', (text) => new Blob([Buffer.from(`\uFEFF${text}`, 'utf16le')])],
    ['a Windows-1252 file', (text) => new Blob([Buffer.from(text, 'latin1')])],
  ])('a form may hold the script as %s', async (_, part) => {
    const form = new FormData()
    form.set('request', part(JSON.stringify(requestFor(id))))
    form.set('evalscript', part(`// 20 °C\n${GREY}`))
    const reply = await server.admin.post('/process/v1', form)
    expect([...(await readTiff(reply.bytes)).samples]).toEqual([101, 200])
  })
})

describe('invalid requests', () => {
  test.each([
    [{ width: 10_001 }, 'output.width'],
    [{ output: { resx: 10 } }, 'not both'],
    [{ output: { width: null, height: null, resx: 1e-6, resy: 1 } }, 'more than the limit of 10000'],
    [{ bounds: { bbox: null } }, 'bbox, a geometry'],
    [{ bounds: { bbox: [5, 5, 5, 6] } }, 'no area'],
    [{ bounds: { properties: null } }, 'not in degrees'],
    [{ bounds: { properties: { crs: 'EPSG:1' } } }, 'Unknown CRS'],
    [{ dataFilter: { timeRange: { from: 'yesterday' } } }, 'timeRange.from'],
    [{ dataFilter: { filter: 'a <' } }, /CQL2|filter/],
    [{ type: 'no\0such' }, /no collection|NUL|0x00/],
    [{ output: { responses: [response('default', 'image/gif')] } }, 'Unknown format'],
    [{ output: { responses: [response('default'), response('default')] } }, 'twice'],
  ])('%j', async (options, text) => {
    const error = await errorOf(server.admin, requestFor(id, GREY, options))
    expect(error).toMatchObject({ status: 400, message: expect.stringMatching(text) })
  })

  test('a format that cannot hold the output, or that Accept rules out', async () => {
    expect((await post(script(['v'], '[0]'), {}, 'image/jpeg')).status).toBe(400)
    expect((await post(GREY, {}, 'text/html')).status).toBe(406)
  })

  test('a request past the budget, before any file is opened', async () => {
    const scenes = Array.from({ length: 41 }, () => ({
      bands: { v: [1] },
      assets: { v: { href: 's3://local/nowhere.tif' } },
    }))
    const source = script(['v'], '[0]', { mosaicking: 'TILE' })
    const request = requestFor(await collectionOf(server, scenes), source, { width: 10_000, height: 10_000 })
    expect((await errorOf(server.admin, request)).errors).toEqual({ values: 4.1e9, limit: 4e9 })
  })
})

describe('cost', () => {
  const spent = (reply) => Number(reply.headers.get('x-processingunits-spent'))

  test('follows the published formula', async () => {
    const two = await collectionOf(server, [{ bands: { a: [1], b: [1] } }])
    const source = script(['a', 'b', 'dataMask'], '[0]', { sampleType: 'UINT8' })
    expect(
      spent(await server.admin.post(PROCESS, requestFor(two, source, { width: 20, height: 20 }))),
    ).toBeCloseTo(0.0067, 4)
    expect(spent(await post(GREY))).toBe(0.005)
    expect(spent(await post(script(['v'], '[0]'), { width: 768, height: 1024 }))).toBe(2)
  })

  test('is rejected over the limit, and not charged for a failure', async () => {
    const account = await server.account({
      buckets: ['local'],
      limits: [{ measure: 'units', capacity: 1, periodSeconds: null }],
    })
    const own = await collectionOf(server, [{ bands: { v: [1] } }], { owner: account })
    const status = async (result) =>
      (await account.post(PROCESS, requestFor(own, script(['v'], result), { width: 512, height: 512 })))
        .status
    expect([await status('s.no.such'), await status('[0]'), await status('[0]')]).toEqual([400, 200, 429])
  })

  test('explain reports the plan and charges nothing', async () => {
    const account = await server.account({ limits: [{ measure: 'units', capacity: 5, periodSeconds: null }] })
    const id = await collectionOf(server, [{ bands: { v: [1, 2] } }], { settings: { public: true } })
    const reply = await account.post(
      `${PROCESS}/explain`,
      requestFor(id, script(['v'], '[s.no.such]'), { width: 768, height: 1024 }),
    )
    expect(reply.body).toMatchObject({
      processingUnits: 2,
      dialect: 'V3',
      bytesToRead: 4,
      grid: { crs: 'EPSG:32633', width: 768 },
      inputs: [{ collection: id, scenes: [{ id: 'scene-0', assets: [{ asset: 'v', level: 0, bytes: 4 }] }] }],
    })
    expect([spent(reply), await unitsLeft(account)]).toEqual([0, 5])
  })
})

describe('access', () => {
  test("a script needs a token, and reads only what is the caller's or public", async () => {
    const stranger = await server.account()
    const own = await collectionOf(server, [{ bands: { v: [7, 8] } }])
    const request = requestFor(own, GREY)
    expect((await errorOf(stranger, request)).message).toContain('no collection')
    await server.admin.patch(`/stac/collections/${own}/settings`, { public: true })
    expect(await valuesOf(stranger, request)).toEqual([7, 8])
    expect((await errorOf(server.anonymous, request)).status).toBe(401)
  })

  test('an asset link reaches no bucket that its owner lacks, even when the file is cached', async () => {
    await post(GREY)
    const stranger = await server.account()
    const assets = { v: { href: `s3://local/${id}/0/v.tif` } }
    const own = await collectionOf(server, [{ bands: { v: [1, 1] }, assets }], { owner: stranger })
    for (const client of [stranger, server.admin])
      expect((await errorOf(client, requestFor(own, GREY))).status).toBe(403)
  })

  test('assets may be on an allowed HTTP host', async () => {
    const file = readFileSync(join(server.folder, id, '0/v.tif'))
    const { url } = await serveForTest((request, reply) => {
      const [start, last] = request.headers.range.match(/\d+/g).map(Number)
      const end = Math.min(last, file.length - 1)
      reply
        .writeHead(206, { 'content-range': `bytes ${start}-${end}/${file.length}` })
        .end(file.subarray(start, end + 1))
    })
    const assets = { v: { href: `${url}/v.tif` } }
    const linked = await collectionOf(server, [{ bands: { v: [1, 1] }, assets }])
    expect(await valuesOf(server.admin, requestFor(linked, GREY))).toEqual([101, 200])
  })
})
