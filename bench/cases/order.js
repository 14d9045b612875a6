// Clip, reproject and COG on a whole Sentinel-2 tile of four bands, beside gdalwarp, on the same cores.
// `--gdalwarp=PROGRAM` chooses another GDAL than the one on the PATH.
import { execFile } from 'node:child_process'
import { statSync, writeFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import { temporaryFolder } from '../../test/support/processes.js'
import { newCollection, placeOf, python, sceneItem } from '../scene.js'
import { measure, ok, printTable, withSwath } from '../support.js'

const BANDS = ['B02', 'B03', 'B04', 'B08']
const run = promisify(execFile)

export default async function order({ side = 10_980, kernel = 'cubic', gdalwarp = 'gdalwarp' }) {
  console.log(`${gdalwarp}: ${(await run(gdalwarp, ['--version'])).stdout}`)
  const folder = temporaryFolder()
  await python('scene', folder, side, ...BANDS)
  const corners = [
    [0.02, 0.05],
    [0.05, 0.98],
    [0.98, 0.95],
    [0.95, 0.02],
    [0.02, 0.05],
  ]
  const aoi = {
    type: 'Polygon',
    coordinates: [corners.map(([x, y]) => placeOf('EPSG:4326', x * side, y * side))],
  }
  const tools = [
    { clip: { aoi } },
    { reproject: { projection: 'EPSG:3857', kernel } },
    { file_format: { format: 'COG' } },
  ]

  const ours = await withSwath(['--bucket', `bench=${folder}`], async ({ admin, pid }) => {
    const item_type = await newCollection(admin, [sceneItem('scene', 's3://bench', Number(side), BANDS)])
    const products = [{ item_ids: ['scene'], item_type, product_bundle: 'all' }]
    return measure([pid], async () => {
      let placed = ok(await admin.post('/compute/ops/orders/v2', { name: 'bench', products, tools })).body
      while (['queued', 'running'].includes(placed.state)) {
        await sleep(200)
        placed = ok(await admin.get(placed._links._self)).body
      }
      if (placed.state !== 'success') throw new Error(placed.error_hints.join())
      return (await admin.get(placed._links.results.at(-1).location)).body.files[0].size
    })
  })

  writeFileSync(`${folder}/aoi.json`, JSON.stringify(aoi))
  await run('gdalbuildvrt', ['-separate', 'scene.vrt', ...BANDS.map((band) => `${band}.tif`)], {
    cwd: folder,
  })
  const flags = `-q -cutline aoi.json -crop_to_cutline -t_srs EPSG:3857 -r ${kernel} -ovr NONE
    -wm 512 -multi -wo NUM_THREADS=ALL_CPUS -co NUM_THREADS=ALL_CPUS
    -of COG -co COMPRESS=LZW -co PREDICTOR=2 -co OVERVIEW_RESAMPLING=AVERAGE scene.vrt peer.tif`
  const theirs = await measure([process.pid], async () => {
    await run(gdalwarp, flags.split(/\s+/), { cwd: folder, env: { ...process.env, GDAL_CACHEMAX: '1024' } })
    return statSync(`${folder}/peer.tif`).size
  })
  printTable([rowOf('Swath', ours, ours.peakMb), rowOf('gdalwarp', theirs, theirs.peakMb - theirs.startMb)])
}

const rowOf = (name, { ms, cpuMs, result }, peakMb) => ({
  '': name,
  'Time, s': ms / 1000,
  'CPU, s': cpuMs / 1000,
  'Peak memory, MB': peakMb,
  'File, MB': result / 1e6,
})
