// A worker's pixel rate beside Process's, the CPU time of a tile as workers are added, and a large job's analysis.
import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { temporaryFolder } from '../../test/support/processes.js'
import { newCollection, python, sceneItem, uncached } from '../scene.js'
import { backendsOf, cpuMs, measure, median, ok, printTable, spread, withSwath } from '../support.js'

const TILES_ACROSS = 8
const TILES = TILES_ACROSS ** 2
const BANDS = ['B04', 'B08']
const [WEST, NORTH] = [600_000, 5_200_000]
const SCENE = [WEST, NORTH - 10_000 * TILES_ACROSS, WEST + 10_000 * TILES_ACROSS, NORTH]
const [V1, V2] = ['/api/v1/batch/process', '/api/v2/batch/process']
const GRID = { id: 1, resolution: 10 }

const NDVI = `//VERSION=3
function setup() { return { input: ['B04', 'B08'], output: { bands: 1, sampleType: 'FLOAT32' } } }
function evaluatePixel({ B04, B08 }) { return [index(B08, B04)] }`

const requestFor = (type, bbox, crs = 'EPSG:32632') => ({
  input: { bounds: { bbox, properties: { crs } }, data: [{ type }] },
  output: { width: 1000, height: 1000, responses: [{ format: { type: 'image/tiff' } }] },
  evalscript: NDVI,
})

const v1Request = (processRequest) => ({
  processRequest,
  tilingGrid: GRID,
  output: { defaultTilePath: 's3://bench/out' },
})

const v2Request = (processRequest) => ({
  processRequest,
  input: { type: 'tiling-grid', ...GRID },
  output: { type: 'raster', delivery: { s3: { url: 's3://bench/out' } } },
})

export default async function batch({ rounds = 15, only }) {
  const folder = temporaryFolder()
  await python('scene', folder, 1000 * TILES_ACROSS, ...BANDS)
  const flags = ['--bucket', `bench=${folder}`, '--threads', '1']
  const item = sceneItem('scene', 's3://bench', 1000 * TILES_ACROSS, BANDS)
  const bench = { folder, flags, item }
  if (only !== 'analysis') await rates(bench, Number(rounds))
  if (only !== 'rates') await analysis(bench)
}

async function act(admin, path, action, expected) {
  ok(await admin.post(`${path}/${action}`))
  for (;;) {
    await sleep(250)
    const { body } = ok(await admin.get(path))
    if (body.status === expected) return body
    if (!['ANALYSING', 'PROCESSING'].includes(body.status)) throw new Error(`${body.status}: ${body.error}`)
  }
}

async function submit(admin, api, request) {
  return `${api}/${ok(await admin.post(api, request)).body.id}`
}

/** The same tiles as Process requests, two at a time as in a worker. */
async function processAll(admin, type) {
  const boxes = Array.from({ length: TILES }, (_, i) => {
    const [west, north] = [WEST + 10_000 * (i % TILES_ACROSS), NORTH - 10_000 * Math.floor(i / TILES_ACROSS)]
    return [west, north - 10_000, west + 10_000, north]
  })
  async function client() {
    while (boxes.length > 0) ok(await admin.post('/api/v1/process', requestFor(type, boxes.shift())))
  }
  await Promise.all([client(), client()])
}

/** Calls `use` with a function that measures one pass over the scene, by this many workers or, with none, by Process. */
function withWorkers({ folder, flags, item }, count, use) {
  return withSwath([...flags, '--no-worker'], async ({ admin, pid, databaseUrl, worker }) => {
    const workers = await Promise.all(Array.from({ length: count }, () => worker(flags)))
    const pids = [pid, ...workers.map((one) => one.pid)]
    return use(async () => {
      const type = await newCollection(admin, [uncached(folder, item)])
      const path = count > 0 && (await submit(admin, V1, v1Request(requestFor(type, SCENE))))
      if (path) await act(admin, path, 'analyse', 'ANALYSIS_DONE')
      const before = new Map(backendsOf(databaseUrl).map((backend) => [backend, cpuMs(backend)]))
      const used = new Map()
      // Idle connections close, so each is read while it lives.
      const read = () => {
        for (const backend of backendsOf(databaseUrl))
          used.set(backend, Math.max(cpuMs(backend) - (before.get(backend) ?? 0), used.get(backend) ?? 0))
      }
      const reader = setInterval(read, 2000)
      const run = await measure(pids, () =>
        path ? act(admin, path, 'start', 'DONE') : processAll(admin, type),
      ).finally(() => clearInterval(reader))
      read()
      rmSync(join(folder, 'out'), { recursive: true, force: true })
      const database = [...used.values()].reduce((sum, ms) => sum + ms, 0)
      return {
        cpu: (run.cpuMs + database) / TILES,
        database: database / TILES,
        rate: (1000 * TILES) / run.ms,
      }
    })
  })
}

/** Until then a process is still compiling, and still causing page faults as its cache fills. */
const WARM_UP_PASSES_PER_PROCESS = 2

/** The three take turns, so that noise affects them equally. */
function rates(bench, rounds) {
  return withWorkers(bench, 0, (byProcess) =>
    withWorkers(bench, 1, (byOne) =>
      withWorkers(bench, 4, async (byFour) => {
        const passes = { Process: byProcess, 'One worker': byOne, 'Four workers': byFour }
        for (const pass of [byFour, byFour, byFour, byFour, byProcess, byOne]) {
          for (let i = 0; i < WARM_UP_PASSES_PER_PROCESS; i++) await pass()
        }
        const runs = []
        for (let round = 0; round < rounds; round++) {
          for (const [name, pass] of Object.entries(passes)) runs.push({ name, ...(await pass()) })
        }
        const column = (name, key) => runs.filter((run) => run.name === name).map((run) => run[key])
        printTable(
          Object.keys(passes).map((name) => ({
            'Rendered by': name,
            'Megapixels a second': spread(column(name, 'rate')),
            'CPU ms a tile': spread(column(name, 'cpu')),
            'Of that, PostgreSQL': median(column(name, 'database')),
          })),
        )
        const ratios = (key, name, to) =>
          spread(column(name, key).map((value, i) => value / column(to, key)[i]))
        console.log(`One worker's rate ÷ Process's: ${ratios('rate', 'One worker', 'Process')}.`)
        console.log(`CPU a tile, four workers ÷ one: ${ratios('cpu', 'Four workers', 'One worker')}.\n`)
      }),
    ),
  )
}

async function analysis({ flags, item }) {
  const rows = []
  for (const [name, api, request] of [
    ['V1', V1, v1Request],
    ['V2', V2, v2Request],
  ]) {
    for (const east of [10, 40, 160]) {
      await withSwath([...flags, '--no-worker'], async ({ admin, worker }) => {
        const { pid } = await worker(flags)
        const type = await newCollection(admin, [item])
        await act(
          admin,
          await submit(admin, api, request(requestFor(type, SCENE))),
          'analyse',
          'ANALYSIS_DONE',
        )
        const path = await submit(admin, api, request(requestFor(type, [0, 20, east, 46], 'EPSG:4326')))
        const { result, ms, startMb, peakMb } = await measure([pid], () =>
          act(admin, path, 'analyse', 'ANALYSIS_DONE'),
        )
        rows.push({
          API: name,
          Tiles: result.tileCount.toLocaleString('en'),
          'Time, s': ms / 1000,
          'Memory added, MB': peakMb - startMb,
        })
      })
    }
  }
  printTable(rows)
}
