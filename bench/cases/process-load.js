// Memory of the largest Process requests, and what renders that fill the cores do to a STAC search.
import { closeSync, linkSync, openSync, writeFileSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { encodeImage } from '../../dist/engine/encode/index.js'
import { blocksOf, boundsOf, gridOver, wholeOf } from '../../dist/engine/geo/grid.js'
import { footprintOf } from '../../dist/engine/geo/reproject.js'
import { temporaryFolder } from '../../test/support/processes.js'
import { measure, median, ok, printTable, quantile, withSwath } from '../support.js'

const BANDS = ['B04', 'B08']
const gridOf = (side) =>
  gridOver('EPSG:32633', [500_000, 5_100_000 - 10 * side, 500_000 + 10 * side, 5_100_000], side, side)

/** Waves under noise, which compress about as badly as real reflectances. */
function* synthetic(grid, level) {
  let seed = level
  for (const window of blocksOf(wholeOf(grid), 512, 512)) {
    const samples = new Uint16Array(window.width * window.height)
    for (let i = 0; i < samples.length; i++) {
      seed = (Math.imul(seed, 1_664_525) + 1_013_904_223) >>> 0
      samples[i] = level * (1 + 0.5 * Math.sin((window.left + (i % window.width)) / 90)) + (seed >>> 24)
    }
    yield { window, samples }
  }
}

/** Writes one scene, and links it under a name for each day so that no two share cached chunks. */
async function scenes(folder, name, grid, days) {
  for (const [i, band] of BANDS.entries()) {
    const path = join(folder, `${name}-${band}.tif`)
    const file = openSync(path, 'w')
    const image = { grid, bands: 1, dataType: 'uint16', nodata: 0, blocks: synthetic(grid, 800 + 2000 * i) }
    await encodeImage('cog', image, (bytes) => writeFileSync(file, bytes))
    closeSync(file)
    for (let day = 0; day < days; day++) linkSync(path, join(folder, `${name}-${band}-${day}.tif`))
  }
  return Array.from({ length: days }, (_, day) => ({
    type: 'Feature',
    id: `${name}-${day}`,
    geometry: footprintOf(grid),
    properties: { datetime: new Date(Date.UTC(2024, 0, 1 + day)).toISOString() },
    assets: Object.fromEntries(
      BANDS.map((band) => [band, { href: `s3://bench/${name}-${band}-${day}.tif` }]),
    ),
  }))
}

const NDVI = `
  function setup() { return { input: ['B04', 'B08'], output: { bands: 1, sampleType: 'FLOAT32' } } }
  function evaluatePixel({ B04, B08 }) { return [index(B08, B04)] }`
const RAMP = `
  const ramp = ColorRampVisualizer.createWhiteGreen(0, 1)
  function setup() { return { input: ['B04', 'B08'], output: { bands: 3 } } }
  function evaluatePixel({ B04, B08 }) { return ramp.process(index(B08, B04)) }`
const COMPOSITE = `
  function setup() {
    return { input: ['B04', 'B08'], output: { bands: 1, sampleType: 'FLOAT32' }, mosaicking: 'ORBIT' }
  }
  function evaluatePixel(samples) {
    let most = -1
    for (const { B04, B08 } of samples) most = Math.max(most, index(B08, B04))
    return [most]
  }`

function render({ admin }, { collection, side, evalscript, accept }) {
  // Not on the edge of a tile, as real requests are not.
  const [west, south, east, north] = boundsOf(gridOf(side))
  const bounds = {
    bbox: [west + 3000, south - 3000, east + 3000, north - 3000],
    properties: { crs: 'EPSG:32633' },
  }
  const request = { input: { bounds, data: [{ type: collection }] }, output: { width: side }, evalscript }
  return admin.post('/api/v1/process', request, { accept }).then(ok)
}

async function timed(work) {
  const start = performance.now()
  await work()
  return performance.now() - start
}

async function searchUnderLoad(server, job) {
  const alone = []
  for (let i = 0; i < 5; i++) alone.push(await timed(() => render(server, job)))
  const end = performance.now() + 15_000
  const load = Array.from({ length: 2 * availableParallelism() }, async () => {
    while (performance.now() < end) await render(server, job)
  })
  const searches = []
  for (; performance.now() < end; await sleep(20)) {
    searches.push(
      await timed(() => server.admin.get('/stac/search?collections=deep&bbox=15,45,16,47').then(ok)),
    )
  }
  await Promise.all(load)
  const p95 = quantile(searches, 0.95)
  return {
    'One render alone, ms': median(alone),
    'Search median, ms': median(searches),
    'Search p95, ms': p95,
    'p95 ÷ render': p95 / median(alone),
  }
}

export default async function run() {
  const folder = temporaryFolder()
  const collections = {
    wide: await scenes(folder, 'wide', gridOf(10_980), 1),
    deep: await scenes(folder, 'deep', gridOf(1536), 100),
  }
  /** Each measurement has a new server, whose caches are empty. */
  const withScenes = (use) =>
    withSwath(['--bucket', `bench=${folder}`], async (server) => {
      for (const [id, features] of Object.entries(collections)) {
        ok(await server.admin.post('/stac/collections', { id }))
        ok(await server.admin.post(`/stac/collections/${id}/items`, { type: 'FeatureCollection', features }))
      }
      return use(server)
    })

  const ramp = { collection: 'wide', side: 10_000, evalscript: RAMP, accept: 'image/png' }
  const jobs = {
    '10,000² colour ramp, PNG': ramp,
    '10,000² NDVI, FLOAT32 TIFF': { ...ramp, evalscript: NDVI, accept: 'image/tiff' },
    '1,000² maximum NDVI of 100 scenes': {
      collection: 'deep',
      side: 1000,
      evalscript: COMPOSITE,
      accept: 'image/tiff',
    },
  }
  const rows = []
  for (const [name, job] of Object.entries(jobs)) {
    const cost = await withScenes((server) => measure([server.pid], () => render(server, job)))
    rows.push({
      Request: name,
      'Memory added, MB': cost.peakMb - cost.startMb,
      'Reply, MB': cost.result.bytes.length / 2 ** 20,
      'CPU, s': cost.cpuMs / 1000,
      'Time, s': cost.ms / 1000,
    })
  }
  printTable(rows)
  printTable([await withScenes((server) => searchUnderLoad(server, { ...ramp, side: 2500 }))])
}
