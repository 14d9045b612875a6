import { renameSync } from 'node:fs'
import { GetObjectCommand } from '@aws-sdk/client-s3'
import { beforeAll, expect, test } from 'vitest'
import {
  COPY,
  localPath,
  middleOf,
  processRequest,
  readLocal,
  sceneForEachTile,
  submit,
  tilesBox,
  unitsLeft,
  V1,
  v1Request,
} from '../../support/batch.js'
import { readTiff, requestFor, response, script, valuesOf } from '../../support/imagery.js'
import { sharedServer, unique } from '../../support/server.js'

let server
let type
beforeAll(async () => {
  server = await sharedServer()
  type = await sceneForEachTile(server, 3, { settings: { public: true } })
})

const accountWith = (capacity) =>
  server.account({ buckets: ['local'], limits: [{ measure: 'units', capacity, periodSeconds: null }] })
const twoTiles = (output, evalscript) => v1Request(processRequest(type, tilesBox(2), evalscript), output)
/** 500² pixels of one band, at a third of the price. */
const TILE_COST = 500 ** 2 / 512 ** 2 / 3 / 3

test('a request is analysed, then processed into a folder for each tile', async () => {
  const account = await accountWith(1000)
  const request = twoTiles()
  request.tilingGrid.bufferX = 5
  const job = await submit(account, V1, request)
  expect(job.created).toMatchObject({
    ...request,
    status: 'CREATED',
    tileCount: 2,
    tileWidthPx: 500,
    userAction: 'NONE',
  })

  expect(await job.run('analyse')).toMatchObject({ status: 'ANALYSIS_DONE', valueEstimate: 100, costPU: 0 })
  expect(await job.tiles()).toMatchObject([
    { name: '33TWL_0_0', status: 'PENDING', origin: { coordinates: [500_000, 5_100_000] } },
    { name: '33TWL_1_0', status: 'PENDING', origin: { coordinates: [510_000, 5_100_000] } },
  ])

  expect(await job.run()).toMatchObject({
    status: 'DONE',
    costPU: 100,
    completionPercentage: 100,
    tilesProcessed: 2,
  })
  expect(await unitsLeft(account)).toBe(900)
  expect((await account.get(`${job.path}/tiles/2`)).body.cost).toBeCloseTo(1.02 * TILE_COST, 5)
  const file = readLocal(server, `${request.output.defaultTilePath}/${job.id}/33TWL_1_0/default.tif`)
  expect((await readTiff(file)).image.getBoundingBox()).toEqual([509_900, 5_090_000, 520_100, 5_100_000])
  expect(await middleOf(file)).toBe(2)

  for (const action of ['start', 'analyse', 'cancel', 'restartpartial'])
    expect((await job.act(action)).status).toBe(409)
  expect((await account.delete(job.path)).status).toBe(409)
})

test('a missing source leaves the job PARTIAL, and restartpartial completes it', async () => {
  const own = await sceneForEachTile(server, 2)
  const source = localPath(server, `s3://local/${own}/1/A.tif`)
  renameSync(source, `${source}.away`)
  const folder = `s3://local/${unique('out')}`
  const job = await submit(
    server.admin,
    V1,
    v1Request(processRequest(own, tilesBox(2)), { defaultTilePath: `${folder}/<tileName>.tif` }),
  )
  const cause = expect.stringContaining('1/A.tif')
  expect(await job.run()).toMatchObject({
    status: 'PARTIAL',
    tilesProcessed: 1,
    tilesFailed: 1,
    error: cause,
  })
  expect(await job.tiles('status=FAILED')).toMatchObject([{ name: '33TWL_1_0', error: cause }])

  renameSync(`${source}.away`, source)
  const done = await job.run('restartpartial')
  expect([done.status, done.error, done.costPU]).toEqual(['DONE', undefined, 100])
  expect(await middleOf(readLocal(server, `${folder}/33TWL_1_0.tif`))).toBe(2)
})

test('a job that delivers nothing costs nothing', async () => {
  const account = await accountWith(150)
  const unknownBand = await submit(account, V1, twoTiles({}, script(['Z'], '[1]')))
  expect(await unknownBand.run()).toMatchObject({ status: 'FAILED', error: expect.stringContaining('"Z"') })
  const throwing = await submit(account, V1, twoTiles({}, script(['A'], 's.no.such')))
  expect(await throwing.run()).toMatchObject({ status: 'FAILED', tilesFailed: 2, costPU: 0 })
  expect(await unitsLeft(account)).toBe(150)
})

test('start reserves the estimate, and cancel gives back what was not used', async () => {
  const wide = v1Request(processRequest(type, [400_000, 4_800_000, 600_000, 5_100_000]))
  wide.tilingGrid.resolution = 10
  const estimate = 600 * 4 * TILE_COST
  const poor = await submit(await accountWith(200), V1, wide)
  expect((await poor.run('analyse')).valueEstimate).toBeCloseTo(estimate, 2)
  expect((await poor.act('start')).body.error).toMatchObject({ status: 403, code: 'OUT_OF_PU' })

  const account = await accountWith(1000)
  const job = await submit(account, V1, wide)
  await job.run('analyse')
  await job.act('start')
  expect(await unitsLeft(account)).toBeCloseTo(1000 - estimate, 2)
  expect(await job.run('cancel')).toMatchObject({ status: 'CANCELED', userAction: 'CANCEL' })
  await expect.poll(() => job.tiles('status=PROCESSING'), { timeout: 60_000 }).toEqual([])
  const { costPU, tilesProcessed } = await job.get()
  expect(tilesProcessed).toBeLessThan(600)
  expect(await unitsLeft(account)).toBeCloseTo(1000 - costPU, 6)
  expect((await job.act('start')).status).toBe(409)
})

test('existing files fail the request, unless they are to be skipped or overwritten', async () => {
  const key = unique('out')
  const kept = await server.put('local', `${key}/33TWL_0_0.tif`, 'kept')
  const run = async (options) =>
    (
      await submit(
        server.admin,
        V1,
        twoTiles({ defaultTilePath: `s3://local/${key}/<tileName>.<format>`, ...options }),
      )
    ).run()
  expect(await run()).toMatchObject({ status: 'FAILED', error: expect.stringContaining(`${kept} exists`) })
  expect((await run({ skipExisting: true })).status).toBe('DONE')
  expect(readLocal(server, kept).toString()).toBe('kept')
  expect(await middleOf(readLocal(server, `s3://local/${key}/33TWL_1_0.tif`))).toBe(2)
  await run({ overwrite: true })
  expect(await middleOf(readLocal(server, kept))).toBe(1)
})

test('results become a collection that Process reads, and can move to another', async () => {
  const { admin } = server
  const job = await submit(admin, V1, twoTiles({ cogOutput: true, createCollection: true }))
  const first = (await job.run()).output.collectionId
  const read = (id) =>
    valuesOf(
      admin,
      requestFor(`batch-${id}`, script(['default'], '[s.default]'), { bounds: { bbox: tilesBox(2) } }),
    )
  const collection = (id) => `/api/v1/batch/collections/${id}`
  expect(await read(first)).toEqual([1, 2])
  expect((await admin.get(collection(first))).body.data.batchData).toEqual({ tilingGridId: 1 })
  expect((await admin.get(`/api/v1/metadata/collection/batch-${first}`)).body.bands).toEqual([
    { name: 'default', sampleType: 'UINT16' },
  ])
  expect((await admin.delete(collection(first))).status).toBe(409)

  const floats = await submit(
    admin,
    V1,
    twoTiles({ cogOutput: true, collectionId: first }, script(['A'], '[s.A]')),
  )
  expect((await floats.run()).error).toMatch(/UINT16.*FLOAT32/)

  const second = (await admin.post('/api/v1/batch/collections', { name: 'second', s3Bucket: 'local' })).body
    .data.id
  expect((await admin.put(job.path, { output: { collectionId: second } })).body.output.collectionId).toBe(
    second,
  )
  await expect.poll(() => read(second), { timeout: 60_000 }).toEqual([1, 2])
  expect((await admin.get(`${V1}?collectionId=${second}`)).body.data.map(({ id }) => id)).toEqual([job.id])
  expect((await admin.get(`/stac/collections/batch-${first}/items`)).body.features).toEqual([])
  expect((await admin.delete(collection(first))).status).toBe(204)
})

test("requests are listed, searched, sorted and deleted, and are their owner's alone", async () => {
  const [account, stranger] = [await accountWith(1), await accountWith(1)]
  const jobs = []
  for (const description of ['50% oak', 'pine', 'Oak'])
    jobs.push(await submit(account, V1, { ...twoTiles(), description }))
  await jobs[1].act('cancel')
  async function list(query) {
    const { data, links } = (await account.get(query.startsWith('http') ? query : `${V1}?count=2&${query}`))
      .body
    return [...data.map(({ description }) => description), ...(links.next ? await list(links.next) : [])]
  }
  expect(await list('sort=created:desc')).toEqual(['Oak', 'pine', '50% oak'])
  expect(await list('sort=status')).toEqual(['pine', '50% oak', 'Oak'])
  expect(await list('search=OAK')).toEqual(['50% oak', 'Oak'])
  expect(await list('search=%25')).toEqual(['50% oak'])

  const { path } = jobs[0]
  const foreign = [
    stranger.get(path),
    stranger.get(`${path}/tiles`),
    stranger.post(`${path}/start`),
    stranger.delete(path),
  ]
  for (const reply of await Promise.all(foreign)) expect(reply.status).toBe(404)
  await account.put(jobs[2].path, { description: 'elm' })
  expect((await account.delete(path)).status).toBe(204)
  expect(await list('')).toEqual(['pine', 'elm'])
})

test('a form carries the script, and the former fields name the grid and the bucket', async () => {
  const form = new FormData()
  const { input } = processRequest(type, tilesBox(3))
  form.set(
    'request',
    JSON.stringify({ processRequest: { input }, tilingGridId: 1, resolution: 10, bucketName: 'local' }),
  )
  form.set('evalscript', new Blob([COPY]))
  expect((await server.admin.post(V1, form)).body).toMatchObject({
    processRequest: { evalscript: COPY },
    tilingGrid: { id: 1, resolution: 10 },
    tileCount: 3,
  })
})

const path = (defaultTilePath) => ({ output: { defaultTilePath } })
const area = (bbox) => ({
  processRequest: { evalscript: COPY, input: { bounds: { bbox }, data: [{ type }] } },
})
const responses = (...list) => ({ processRequest: processRequest(type, tilesBox(1), COPY, list) })

test.each([
  [/no tiling grid 4/, () => ({ tilingGrid: { id: 4, resolution: 10 } })],
  [/resolutions 10, 20, not 15/, () => ({ tilingGrid: { id: 1, resolution: 15 } })],
  [/must contain <tileName>/, () => path('s3://local/<outputId>.tif')],
  [/Unknown placeholder <tile>/, () => path('s3://local/<tile>.tif')],
  [/may not contain "\.\."/, () => path('s3://local/../up')],
  [/may not contain "\.\."/, () => path('s3://local/<tileName>/../../up.tif')],
  [/not declared/, () => path('s3://elsewhere/out')],
  [/not of the form s3:/, () => path('results')],
  [
    /would have the same path/,
    () => ({ ...path('s3://local/<tileId>.tif'), ...responses(response('a'), response('b')) }),
  ],
  [
    /must be image\/tiff/,
    () => ({
      output: { defaultTilePath: 's3://local/x', cogOutput: true },
      ...responses(response('a', 'image/png')),
    }),
  ],
  [/only with cogOutput/, () => ({ output: { defaultTilePath: 's3://local/x', createCollection: true } })],
  [/no collection "nothing"/, () => ({ processRequest: processRequest('nothing', tilesBox(1)) })],
  [/limit of 1000000/, () => area([-180, -80, 180, 80])],
  [/No tile/, () => area([0, 88, 1, 89])],
  [/cannot be stored/, () => ({ description: 'a\0b' })],
])('a bad request is refused at once: %s', async (message, changes) => {
  const { error } = (await server.admin.post(V1, { ...twoTiles(), ...changes() })).body
  expect(error.message).toMatch(message)
  expect(error.status).toBeLessThan(500)
})

test('zarrOutput fills one Zarr group, at a path without a scheme', async () => {
  const path = `s3://local/${unique('zarr')}`
  const request = processRequest(type, tilesBox(2), COPY, [response('default', 'zarr/array')])
  const arrayParameters = { dtype: '<u2', chunks: [1, 500, 500], fill_value: 0, compressor: null }
  const job = await submit(server.admin, V1, {
    ...v1Request(request),
    output: undefined,
    zarrOutput: { path: path.replace('s3://', ''), arrayParameters },
  })
  expect((await job.run()).status).toBe('DONE')
  expect(JSON.parse(readLocal(server, `${path}/default/.zarray`)).shape).toEqual([1, 500, 1000])
  const middle = (chunk) => readLocal(server, `${path}/default/${chunk}`).readUInt16LE(2 * (250 * 500 + 250))
  expect(['0.0.0', '0.0.1'].map(middle)).toEqual([1, 2])
})

test('a large tile goes to S3 in parts, and arrives whole', async () => {
  const key = unique('large')
  const noise = script(['A'], '[s.A, Math.random(), Math.random(), Math.random()]', { bands: 4 })
  const job = await submit(server.admin, V1, {
    ...v1Request(processRequest(type, tilesBox(1, 1), noise), {
      defaultTilePath: `s3://remote/${key}/<tileName>.tif`,
    }),
    tilingGrid: { id: 1, resolution: 10 },
  })
  expect((await job.run()).status).toBe('DONE')
  const object = await server.s3.send(
    new GetObjectCommand({ Bucket: 'imagery', Key: `prefix/${key}/33TWL_1_0.tif` }),
  )
  expect(object.ETag).toMatch(/-2"$/)
  const { samples } = await readTiff(await object.Body.transformToByteArray())
  expect([samples.length, samples[4 * 500_500]]).toEqual([4e6, 2])
})
