// NDVI of 512² pixels from the JPEG 2000 bands of a full-size Sentinel-2 SAFE, beside rasterio.
// Options: --rounds=3 --boxes=6. The first run writes the product, 275 MB, to .cache/bench-safe.
import { linkSync, mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs'
import { resolve } from 'node:path'
import { fromArrayBuffer } from 'geotiff'
import { swath, temporaryFolder } from '../../test/support/processes.js'
import { newCollection, placeOf, python } from '../scene.js'
import { backendsOf, measure, median, ok, printTable, spread, withSwath } from '../support.js'

const SIDE = 512
const SCENE_SIDE = 10_980
const BUCKET = resolve('.cache/bench-safe')
const NDVI = `//VERSION=3
function setup() { return { input: ['B04', 'B08'], output: { bands: 1, sampleType: 'FLOAT32' } } }
function evaluatePixel({ B04, B08 }) { return [(B08 - B04) / (B08 + B04)] }`

export default async function safe({ rounds = 3, boxes: count = 6 }) {
  const folder = `${BUCKET}/product`
  await python('safe_data', folder)
  const job = { folder, output: `${temporaryFolder()}/peer.tif`, boxes: boxesOf(Number(count)) }
  try {
    await withSwath(['--bucket', `bench=${BUCKET}`], (server) => compare(server, job, Number(rounds)))
  } finally {
    rmSync(`${BUCKET}/copies`, { recursive: true, force: true })
  }
}

/** On the scene's own pixels, so that neither side resamples. They touch one, two or four of its tiles. */
function boxesOf(count) {
  return Array.from({ length: count }, (_, i) => {
    const [column, row] = [0.618, 0.755].map((step) =>
      Math.floor((((i + 1) * step) % 1) * (SCENE_SIDE - SIDE)),
    )
    const [west, north] = placeOf('+proj=utm +zone=32 +datum=WGS84', column, row).map(Math.round)
    return [west, north - 10 * SIDE, west + 10 * SIDE, north]
  })
}

async function compare({ url, admin, pid, databaseUrl }, job, rounds) {
  await swath(['import', job.folder, '--url', url, '--collection', 'safe'])
  const [item] = ok(await admin.get('/stac/collections/safe/items')).body.features
  const { boxes } = job
  const uncached = () => Promise.all(boxes.map(() => newCollection(admin, [linkedCopy(item, job.folder)])))
  const run = (collections) =>
    measure([pid, ...backendsOf(databaseUrl)], async () => {
      const files = []
      for (const [i, bbox] of boxes.entries())
        files.push(ok(await admin.post('/api/v1/process', requestFor(collections[i], bbox))).bytes)
      return files
    })

  const kept = boxes.map(() => 'safe')
  const { result: files } = await run(kept)
  // Each render thread has its own cache, and V8 optimizes the code of a request only after many.
  for (let i = 0; i < 10; i++) await run(kept)
  const results = []
  for (let round = 0; round < rounds; round++) {
    const cached = await run(kept)
    const empty = await run(await uncached())
    results.push({
      ours: { empty, cached },
      theirs: JSON.parse(await python('safe_ndvi', JSON.stringify(job))),
    })
    await run(kept)
  }
  await checkEqual(files[0], readFileSync(job.output))

  const row = (name, ours, theirs) => {
    const each = (side, state, cost) => median(results.map((one) => one[side][state][cost])) / boxes.length
    const ratio = (cost) => spread(results.map((one) => one.theirs[theirs][cost] / one.ours[ours][cost]))
    return {
      Caches: name,
      'Swath, ms': each('ours', ours, 'ms'),
      'rasterio, ms': each('theirs', theirs, 'ms'),
      'Times as fast': ratio('ms'),
      'Swath, CPU ms': each('ours', ours, 'cpuMs'),
      'rasterio, CPU ms': each('theirs', theirs, 'cpuMs'),
      'Times less CPU': ratio('cpuMs'),
    }
  }
  printTable([
    row('Both empty', 'empty', 'empty'),
    row("Swath's filled, rasterio's empty", 'cached', 'empty'),
    row('Both filled', 'cached', 'cached'),
  ])
}

/** The item with new hard links to its bands. Chunks are cached by href, so no thread has any of them. */
function linkedCopy({ collection: _, links: __, ...item }, folder) {
  const copy = `copies/${crypto.randomUUID()}`
  mkdirSync(`${BUCKET}/${copy}`, { recursive: true })
  const paths = readdirSync(folder, { recursive: true })
  const assets = ['B04_10m', 'B08_10m'].map((key) => {
    linkSync(`${folder}/${paths.find((path) => path.endsWith(`${key}.jp2`))}`, `${BUCKET}/${copy}/${key}.jp2`)
    return [key, { ...item.assets[key], alternate: undefined, href: `s3://bench/${copy}/${key}.jp2` }]
  })
  return { ...item, assets: Object.fromEntries(assets) }
}

const requestFor = (type, bbox) => ({
  input: { bounds: { bbox, properties: { crs: 'EPSG:32632' } }, data: [{ type }] },
  output: {
    width: SIDE,
    height: SIDE,
    responses: [{ identifier: 'default', format: { type: 'image/tiff' } }],
  },
  evalscript: NDVI,
})

async function checkEqual(...files) {
  const read = async (bytes) =>
    (await (await fromArrayBuffer(Uint8Array.from(bytes).buffer)).getImage()).readRasters({
      interleave: true,
    })
  const [ours, theirs] = await Promise.all(files.map(read))
  const isClose = (value, i) => Object.is(value, theirs[i]) || Math.abs(value - theirs[i]) < 1e-6
  if (ours.length !== SIDE ** 2 || !ours.every(isClose)) throw new Error('The two NDVIs differ.')
}
