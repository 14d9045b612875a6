// NDVI with a colour ramp, warped, to PNG: the CPU time of a whole request, beside a Python script's.
// Options: --only=512 --rounds=3
import { readFileSync } from 'node:fs'
import { deflateSync, inflateSync } from 'node:zlib'
import { fromFile } from 'geotiff'
import sharp from 'sharp'
import { temporaryFolder } from '../../test/support/processes.js'
import { boxAt, checkAlike, ndviRequest, newCollection, python, RAMP, sceneItem, uncached } from '../scene.js'
import { backendsOf, measure, median, ok, printTable, spread, sum, withSwath } from '../support.js'

const SCENE_SIDE = 4096
const BANDS = ['B04', 'B08']

export default async function render({ rounds = 3, only }) {
  const folder = temporaryFolder()
  await python('scene', folder, SCENE_SIDE, ...BANDS)
  const rows = []
  await withSwath(['--bucket', `bench=${folder}`], async (server) => {
    for (const [side, count] of [
      [512, 30],
      [2048, 3],
    ]) {
      if (only && Number(only) !== side) continue
      for (const resampling of ['nearest', 'bilinear']) {
        const boxes = Array.from({ length: count }, (_, i) => boxAt(i, side, SCENE_SIDE))
        rows.push(await compare(server, { folder, side, resampling, boxes, ramp: RAMP }, Number(rounds)))
      }
    }
  })
  printTable(rows)
}

async function compare({ admin, pid, databaseUrl }, job, rounds) {
  const { folder, side, resampling, boxes } = job
  const requests = []
  async function run() {
    requests.length = 0
    for (const bbox of boxes) {
      const item = uncached(folder, sceneItem('scene', 's3://bench', SCENE_SIDE, BANDS))
      const collection = await newCollection(admin, [item])
      requests.push(ndviRequest(collection, bbox, side, resampling))
    }
    return measure([pid, ...backendsOf(databaseUrl)], async () => {
      const pictures = []
      for (const request of requests) pictures.push(ok(await admin.post('/api/v1/process', request)).bytes)
      return pictures
    })
  }

  const { result: pictures } = await run()
  // V8 is still optimizing the code that runs once a request for the first hundred or so.
  if (side < 1024) for (let i = 0; i < 4; i++) await run()
  const [ours, theirs] = [[], []]
  for (let round = 0; round < rounds; round++) {
    ours.push((await run()).cpuMs)
    theirs.push(JSON.parse(await python('ndvi', JSON.stringify(job))))
  }
  // GDAL places a pixel to within an eighth of one by default.
  await checkAlike(pictures[0], `${folder}/peer.png`, 2)
  return {
    Size: `${side}²`,
    Resampling: resampling,
    'Swath, CPU ms': median(ours) / boxes.length,
    'Its floor': await floorMs(admin, requests, pictures, folder),
    'Python, CPU ms': median(theirs.map(({ cpuMs }) => cpuMs)) / boxes.length,
    'Share of the CPU time': spread(ours.map((cpuMs, i) => cpuMs / theirs[i].cpuMs)),
    'Share of the file size': sum(pictures.map(({ length }) => length)) / theirs[0].bytes,
  }
}

/** The CPU time that no renderer can avoid: inflating the tiles under a request, and deflating its pixels. */
async function floorMs(admin, requests, pictures, folder) {
  const cpuOf = (work) => {
    const before = process.cpuUsage()
    for (let i = 0; i < 10; i++) work()
    const { user, system } = process.cpuUsage(before)
    return (user + system) / 10_000
  }
  const tiff = await fromFile(`${folder}/B04.tif`)
  const { fileDirectory } = await tiff.getImage()
  const [[offset], [length]] = await Promise.all(
    ['TileOffsets', 'TileByteCounts'].map((tag) => fileDirectory.loadValue(tag)),
  )
  await tiff.close()
  const tile = readFileSync(`${folder}/B04.tif`).subarray(offset, offset + length)
  const explained = await Promise.all(
    requests.map((request) => admin.post('/api/v1/process/explain', request)),
  )
  const bytes = sum(explained.map(({ body }) => body.bytesToRead)) / requests.length
  const pixels = await sharp(pictures[0]).raw().toBuffer()
  const whole = { chunkSize: 1 << 20 }
  return (
    (cpuOf(() => inflateSync(tile, whole)) * bytes) / length +
    cpuOf(() => deflateSync(pixels, { ...whole, level: 3 }))
  )
}
