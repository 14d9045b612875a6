// Each function runs batch jobs on the release, and returns the check to run after the upgrade.
import { expect } from 'vitest'
import { at, middleOf, STATISTICAL, submit, tilesBox, V1, V2 } from '../support/batch.js'
import { collectionOf, polygon, response, script, UTM } from '../support/imagery.js'
import { toLonLat } from '../support/providers/mock-server.js'
import { unique, until } from '../support/server.js'
import { ok } from '../support/stac.js'
import { createCustomer, expectCharged, inSequence, recordDocuments, recordViewtoken } from './scenario.js'

const ASYNC = '/api/v1/async/process'
const TILES = 3
/** Many inputs raise each job's cost above the minimum charge, which would hide a second charge. */
const INPUTS = Array.from({ length: 8 }, (_, i) => ({ datasource: `input${i}`, bands: ['A', 'B', 'C'] }))
const EVALSCRIPT = script(INPUTS, '[s.input7[0].A]')

/** The scene in tile `i` has the value `i + 1`. */
function createScenes(site) {
  const scenes = Array.from({ length: TILES }, (_, i) => {
    const [west, south, east, north] = tilesBox(1, i)
    return { bands: { A: [i + 1], B: [9], C: [9] }, bbox: [west + 100, south + 100, east - 100, north - 100] }
  })
  return collectionOf(site, scenes, { settings: { public: true } })
}

const dataOf = (type) => INPUTS.map(({ datasource }) => ({ type, id: datasource }))

const processRequest = (type, tiles = TILES) => ({
  input: { bounds: { bbox: tilesBox(tiles), properties: { crs: UTM } }, data: dataOf(type) },
  output: {},
  evalscript: EVALSCRIPT,
})

async function expectImages(site, job, folder) {
  const values = []
  for (const { name } of await job.tiles())
    values.push(await middleOf(await site.read(`${folder}/${name}.tif`)))
  expect(values).toEqual([1, 2, 3])
}

const APIS = {
  v1: {
    path: V1,
    request: (_site, type, folder) => ({
      processRequest: processRequest(type),
      tilingGrid: { id: 1, resolution: 20 },
      output: { defaultTilePath: `${folder}/<tileName>.tif` },
    }),
    expectResults: expectImages,
  },
  v2: {
    path: V2,
    request: (_site, type, folder) => ({
      processRequest: processRequest(type),
      input: { type: 'tiling-grid', id: 1, resolution: 20 },
      // The caller's keys are stored encrypted.
      output: {
        type: 'raster',
        delivery: at(`${folder}/<tileName>.tif`, { accessKey: 'own', secretAccessKey: 'own' }),
      },
    }),
    expectResults: expectImages,
  },
  statistical: {
    path: STATISTICAL,
    async request(site, type, folder) {
      const features = Array.from({ length: TILES }, (_, i) => {
        const [west, south] = tilesBox(1, i)
        const geometry = polygon([west + 4000, south + 4000, west + 5000, south + 5000], toLonLat)
        return { type: 'Feature', id: i + 1, properties: {}, geometry }
      })
      const file = await site.put(
        'local',
        unique('parcels'),
        JSON.stringify({ type: 'FeatureCollection', features }),
      )
      return {
        input: { features: at(file), data: dataOf(type) },
        aggregation: {
          timeRange: { from: '2024-06-01T00:00:00Z', to: '2024-06-02T00:00:00Z' },
          aggregationInterval: { of: 'P1D' },
          width: 400,
          height: 400,
          evalscript: `
            function setup() {
              return { input: ${JSON.stringify(INPUTS)}, output: [{ id: 'a', bands: 1 }, { id: 'dataMask', bands: 1 }] }
            }
            function evaluatePixel(s) { return { a: [s.input7[0].A], dataMask: [1] } }`,
        },
        output: at(`${folder}/<ID>.json`),
      }
    },
    async expectResults(site, _job, folder) {
      for (let id = 1; id <= TILES; id++) {
        const { data, geometryPixelCount } = JSON.parse(await site.read(`${folder}/${id}.json`)).response
        expect(data[0].outputs.a.bands.B0.stats.max).toBe(id)
        // A job keeps the release's pixel rule, whichever build finishes it.
        site.pixelCounts = { [id]: geometryPixelCount, ...site.pixelCounts }
        expect(geometryPixelCount).toBe(site.pixelCounts[id])
      }
    },
  },
}

/** A job of an account of its own, so that the account's usage is the job's cost. */
async function createJob(site, api) {
  site.batchScenes ??= createScenes(site)
  const { path, request, expectResults } = APIS[api]
  const [owner, name] = [await createCustomer(site), unique('out')]
  const folder = `s3://remote/${name}`
  const job = await submit(owner, path, await request(site, await site.batchScenes, folder))
  return {
    ...job,
    owner,
    hold: (file, after) => site.proxy.hold(`^PUT .*/${name}/${file}`, after),
    /** It must cost what the same request cost when the release ran it without interruption. */
    async expectDone() {
      const done = await job.rested()
      expect(done).toMatchObject({ status: 'DONE', tileCount: TILES, tilesProcessed: TILES, tilesFailed: 0 })
      expect(done.costPU).toBeCloseTo(site.batchCosts[api], 3)
      await expectCharged(site, owner, site.batchCosts[api])
      await expectResults(site, job, folder)
    },
  }
}

const finished = (api) => async (site) => {
  const job = await createJob(site, api)
  const { costPU } = await job.run()
  expect(costPU).toBeGreaterThan(100)
  site.batchCosts = { ...site.batchCosts, [api]: costPU }
  return inSequence(
    await recordDocuments(job.owner, [APIS[api].path, job.path, `${job.path}/tiles`]),
    await recordViewtoken(job.owner, `${job.path}/tiles`),
    job.expectDone,
  )
}

async function notStarted(site) {
  const [created, analysed] = [await createJob(site, 'v1'), await createJob(site, 'v2')]
  expect((await analysed.run('analyse')).status).toBe('ANALYSIS_DONE')
  const documents = await recordDocuments(site.admin, [created.path, analysed.path, `${analysed.path}/tiles`])
  const list = await recordViewtoken(site.admin, V1)
  return async () => {
    await documents()
    await list()
    for (const job of [created, analysed]) {
      ok(await job.act('start'))
      await job.expectDone()
    }
  }
}

/** Its last tile fails, because the scene's file is damaged until after the upgrade. */
async function partlyFailed(site) {
  const type = await createScenes(site)
  const key = `${type}/2/A.tif`
  const intact = await site.read(`s3://local/${key}`)
  await site.put('local', key, 'not a TIFF')
  const folder = `s3://local/${unique('out')}`
  const job = await submit(await createCustomer(site), V1, APIS.v1.request(site, type, folder))
  expect(await job.run()).toMatchObject({ status: 'PARTIAL', tilesFailed: 1 })
  const documents = await recordDocuments(site.admin, [job.path, `${job.path}/tiles`])
  return async () => {
    await documents()
    await site.put('local', key, intact)
    expect(await job.run('restartpartial')).toMatchObject({
      status: 'DONE',
      tilesProcessed: TILES,
      tilesFailed: 0,
    })
    await expectImages(site, job, folder)
  }
}

async function writingReport(site) {
  const job = await createJob(site, 'v2')
  const held = job.hold('execution-')
  ok(await job.act('start'))
  await held()
  await until(async () => (await job.get()).tilesProcessed === TILES)
  return job.expectDone
}

async function runningAsync(site) {
  const [owner, name] = [await createCustomer(site), unique('out')]
  const held = site.proxy.hold(`^PUT .*/${name}/.*default`)
  const output = {
    width: 500,
    height: 500,
    responses: [response('default')],
    delivery: at(`s3://remote/${name}`),
  }
  const { id } = ok(await owner.post(ASYNC, { ...processRequest(await site.batchScenes, 1), output }))
  await held()
  return async () => {
    await until(async () => (await owner.get(`${ASYNC}/${id}`)).status === 404)
    expect(await middleOf(await site.read(`s3://remote/${name}/${id}/default.tif`))).toBe(1)
    // One tile's pixels, at twice the price of Batch.
    const cost = (2 * site.batchCosts.v1) / TILES
    expect(JSON.parse(await site.read(`s3://remote/${name}/${id}/request.json`)).costPU).toBeCloseTo(cost, 3)
    await expectCharged(site, owner, cost)
  }
}

/** The first `done` tiles are delivered. The next is held while it is written. */
const running = (api, done) => async (site) => {
  const job = await createJob(site, api)
  const held = job.hold(api === 'statistical' ? '\\d+\\.json' : '.*\\.tif', done)
  ok(await job.act('start'))
  await held()
  await until(async () => (await job.get()).tilesProcessed === done)
  return job.expectDone
}

/** The jobs before it take all four of the worker's slots for tiles. */
async function queued(site) {
  const job = await createJob(site, 'v1')
  ok(await job.act('start'))
  await until(async () => (await job.get()).status === 'PROCESSING')
  expect(await job.tiles('status=PROCESSING')).toEqual([])
  return job.expectDone
}

/** A worker analyses four jobs at once, so the fifth is waiting. Only that one is told to start. */
async function analysing(site) {
  const active = []
  for (let i = 0; i < 4; i++) {
    active.push(await createJob(site, 'v2'))
    const held = active[i].hold('featureManifest-')
    ok(await active[i].act('analyse'))
    await held()
  }
  const waiting = await createJob(site, 'statistical')
  ok(await waiting.act('start'))
  return async () => {
    for (const job of active) {
      expect(await job.rested()).toMatchObject({
        status: 'ANALYSIS_DONE',
        tileCount: TILES,
        tilesProcessed: 0,
      })
      await expectCharged(site, job.owner, 0)
    }
    await waiting.expectDone()
  }
}

export const FINISHED_BATCH_JOBS = {
  'a finished Batch V1 job reads the same': finished('v1'),
  'a finished Batch V2 job reads the same': finished('v2'),
  'a finished Batch Statistical job reads the same': finished('statistical'),
  'a partly failed batch job can be restarted': partlyFailed,
  'batch jobs that were not started can be started': notStarted,
}

/** In this order, each job gets the worker's slots that it needs. */
export const UNFINISHED_BATCH_JOBS = {
  'a batch job that was writing its report ends': writingReport,
  'a running Async request finishes and is charged once': runningAsync,
  'a running Batch Statistical job finishes and is charged once': running('statistical', 2),
  'a running Batch V2 job finishes and is charged once': running('v2', 2),
  'a Batch V1 job with done, running and queued tiles finishes and is charged once': running('v1', 1),
  'a batch job whose tiles were all queued finishes': queued,
  'active and waiting analyses finish': analysing,
}
