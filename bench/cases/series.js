// A series of 100 dates over 1 km² from Zarr stores that differ only in their chunks. Nothing is cached.
import assert from 'node:assert/strict'
import { temporaryFolder } from '../../test/support/processes.js'
import { python, uncachedZarr } from '../scene.js'
import { measure, median, ok, printTable, spread, withSwath } from '../support.js'

/** Time, y and x. The first is the flat store that the others are compared with. */
const SHAPES = ['1,256,256', '100,256,256', '100,64,64']
const WARM_UP_ROUNDS = 3
const bounds = { bbox: [600_100, 5_198_900, 601_100, 5_199_900], properties: { crs: 'EPSG:32632' } }
const timeRange = { from: '1970-01-01T00:00:00Z', to: '1970-04-11T00:00:00Z' }

const EACH_DATE = `//VERSION=3
function setup() { return { input: ['nir', 'dataMask'], output: [{ id: 'nir', bands: 1 }, { id: 'dataMask', bands: 1 }] } }
function evaluatePixel(s) { return { nir: [s.nir], dataMask: [s.dataMask] } }`
const MEAN = `//VERSION=3
function setup() { return { input: ['nir'], output: { bands: 1, sampleType: 'FLOAT32' }, mosaicking: 'ORBIT' } }
function evaluatePixel(samples) { return [samples.reduce((sum, s) => sum + s.nir, 0) / samples.length] }`

const REQUESTS = {
  statistics: (type) => ({
    input: { bounds, data: [{ type }] },
    aggregation: { timeRange, aggregationInterval: { of: 'P1D' }, resx: 10, resy: 10, evalscript: EACH_DATE },
  }),
  process: (type) => ({
    input: { bounds, data: [{ type, dataFilter: { timeRange } }] },
    output: { resx: 10, resy: 10, responses: [{ format: { type: 'image/tiff' } }] },
    evalscript: MEAN,
  }),
}

export default async function series({ rounds = 9 }) {
  const folder = temporaryFolder()
  await python('series_data', folder, ...SHAPES)
  const rows = []
  await withSwath(['--bucket', `bench=${folder}`], async ({ admin, pid }) => {
    for (const [api, requestFor] of Object.entries(REQUESTS)) {
      const runs = SHAPES.map(() => [])
      for (let round = -WARM_UP_ROUNDS; round < rounds; round++) {
        for (const [i, shape] of SHAPES.entries()) {
          const request = requestFor(await uncachedZarr(admin, `${shape}.zarr/`))
          const run = await measure([pid], async () => ok(await admin.post(`/api/v1/${api}`, request)).bytes)
          if (round >= 0) runs[i].push(run)
        }
      }
      const [flat] = runs
      for (const [i, own] of runs.entries()) {
        assert.deepEqual(own[0].result, flat[0].result, 'The results differ.')
        rows.push({
          API: api,
          Chunks: SHAPES[i].replaceAll(',', ' × '),
          'Time, ms': median(own.map(({ ms }) => ms)),
          'CPU, ms': median(own.map(({ cpuMs }) => cpuMs)),
          'Time / flat': spread(own.map(({ ms }, round) => ms / flat[round].ms)),
        })
      }
    }
  })
  printTable(rows)
}
