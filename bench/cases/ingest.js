// BYOC tiles from a local S3 server, by two workers. Options: --tiles=10000, and --files=1 for each tile.
import { setTimeout as sleep } from 'node:timers/promises'
import { CopyObjectCommand, PutObjectCommand } from '@aws-sdk/client-s3'
import { s3Client, startS3 } from '../../test/support/processes.js'
import { geotiff } from '../../test/support/tiff.js'
import { cpuMs, measure, ok, printTable, withSwath } from '../support.js'

const PLACES = 100
const CLIENTS = 16

async function inParallel(count, work) {
  let next = 0
  const client = async () => {
    while (next < count) await work(next++)
  }
  await Promise.all(Array.from({ length: CLIENTS }, client))
}

/** Gives the size of a file. */
async function upload(endpoint, tiles, bands) {
  const s3 = s3Client(endpoint)
  const fileAt = (place) =>
    geotiff({ width: 256, height: 256, tile: 256, origin: [300_000 + 2560 * place, 5_000_000] })
  await inParallel(PLACES, (place) =>
    s3.send(new PutObjectCommand({ Bucket: 'tiles', Key: `${place}`, Body: fileAt(place) })),
  )
  await inParallel(tiles, async (tile) => {
    for (const band of bands) {
      const copy = {
        Bucket: 'tiles',
        Key: `scenes/${tile}/${band}.tif`,
        CopySource: `tiles/${tile % PLACES}`,
      }
      await s3.send(new CopyObjectCommand(copy))
    }
  })
  s3.destroy()
  return fileAt(0).length
}

function countTraffic(server) {
  let requests = 0
  server.on('request', () => requests++)
  const sockets = []
  server.on('connection', (socket) => sockets.push(socket))
  return () => ({ requests, bytes: sockets.reduce((sum, socket) => sum + socket.bytesWritten, 0) })
}

export default async function ingest(options) {
  const tiles = Number(options.tiles ?? 10_000)
  const bands = Array.from({ length: Number(options.files ?? 1) }, (_, i) => `B${i + 1}`)
  const s3 = await startS3('tiles')
  const fileBytes = await upload(s3.endpoint, tiles, bands)
  const traffic = countTraffic(s3.server)
  const flags = ['--bucket', 'tiles=s3://tiles', '--s3-endpoint', s3.endpoint]

  await withSwath([...flags, '--no-worker'], async ({ admin, pid, worker }) => {
    const additionalData = { bands: Object.fromEntries(bands.map((band) => [band, { bitDepth: 16 }])) }
    const created = await admin.post('/api/v1/byoc/collections', {
      name: 'bench',
      s3Bucket: 'tiles',
      additionalData,
    })
    const { id } = ok(created).body.data
    const path = `/api/v1/byoc/collections/${id}/tiles`
    const any = async (status) => ok(await admin.get(`${path}?status=${status}&count=1`)).body.data[0]

    const adding = await measure([pid], () =>
      inParallel(tiles, async (tile) => {
        const sensingTime = new Date(Date.UTC(2020, 0, 1 + Math.floor(tile / PLACES)))
        ok(await admin.post(path, { path: `scenes/${tile}/(BAND).tif`, sensingTime }))
      }),
    )
    // The clock starts before the workers do, as they begin at once.
    const start = performance.now()
    const workers = await Promise.all([worker(flags), worker(flags)])
    while ((await any('WAITING')) || (await any('INGESTING'))) await sleep(200)
    const ingesting = {
      ms: performance.now() - start,
      cpuMs: cpuMs(...workers.map(({ pid }) => pid)),
    }
    const failed = await any('FAILED')
    if (failed) throw new Error(failed.additionalData.failedIngestionCause)
    const { numberMatched } = ok(await admin.get(`/stac/collections/byoc-${id}/items?limit=1`)).body
    if (numberMatched !== tiles) throw new Error(`The catalog has ${numberMatched} of ${tiles} items.`)

    const { requests, bytes } = traffic()
    console.log(`${tiles} tiles, each of ${bands.length} × ${fileBytes} bytes\n`)
    const row = (step, { ms, cpuMs }) => ({
      Step: step,
      'Tiles a second': (1000 * tiles) / ms,
      "Swath's CPU ms a tile": cpuMs / tiles,
    })
    printTable([
      { ...row('Adding, one POST each', adding), 'S3 requests a tile': 0, 'S3 bytes a tile': 0 },
      {
        ...row('Ingesting, two workers', ingesting),
        'S3 requests a tile': requests / tiles,
        'S3 bytes a tile': bytes / tiles,
      },
    ])
  }).finally(s3.stop)
}
