import { beforeAll, expect, test } from 'vitest'
import { at, readLocal, STATISTICAL, submit } from '../../support/batch.js'
import { box, collectionOf, polygon } from '../../support/imagery.js'
import { sharedServer, unique } from '../../support/server.js'

const SCRIPT = `
  function setup() {
    return { input: ['A', 'dataMask'], output: [{ id: 'a', bands: 1, sampleType: 'FLOAT32' }, { id: 'dataMask', bands: 1 }] }
  }
  function evaluatePixel(s) { return { a: [s.A], dataMask: [s.dataMask] } }`

let server
let type
beforeAll(async () => {
  server = await sharedServer()
  type = await collectionOf(server, [{ bands: { A: [1, 3, 10, 30] } }])
})

const parcels = (features) =>
  JSON.stringify({
    type: 'FeatureCollection',
    crs: { properties: { name: 'urn:ogc:def:crs:EPSG::32633' } },
    features,
  })

async function run(file, script = { evalscript: SCRIPT }, path = '') {
  const folder = `s3://local/${unique('statistics')}`
  const job = await submit(server.admin, STATISTICAL, {
    input: { features: at(await server.put('local', unique('parcels'), file)), data: [{ type }] },
    aggregation: {
      timeRange: { from: '2024-06-01T00:00:00Z', to: '2024-06-02T00:00:00Z' },
      aggregationInterval: { of: 'P1D' },
      resx: 10,
      resy: 10,
      ...script,
    },
    output: at(folder + path),
  })
  await job.run()
  const status = (await server.admin.get(`${job.path}/status`)).body
  return {
    status,
    read: (name) => JSON.parse(readLocal(server, `${folder}/${name.replace('JOB', job.id)}.json`)),
  }
}

const meanOf = ({ response }) => response.data[0].outputs.a.bands.B0.stats.mean

test('each feature gets one result, even one that is no polygon', async () => {
  const { status, read } = await run(
    parcels([
      { id: '7', geometry: polygon(box(2)), properties: { identifier: 'west' } },
      { geometry: polygon(box(2, 1, 2)), properties: null },
      { id: 9, geometry: { type: 'Point', coordinates: [0, 0] } },
    ]),
  )
  expect(status).toMatchObject({
    status: 'DONE',
    completionPercentage: 100,
    costPu: 100,
    costPU: 100,
    tilesFailed: 1,
  })
  expect([read('JOB/7').identifier, meanOf(read('JOB/7')), meanOf(read('JOB/2'))]).toEqual(['west', 2, 20])
  expect(read('JOB/9')).toEqual({ id: 9, identifier: null, error: 'The feature has no polygon.' })
})

test.each([
  ['UTF-8 with a byte order mark', (text) => Buffer.from(`\uFEFF${text}`)],
  ['UTF-16', (text) => Buffer.from(`\uFEFF${text}`, 'utf16le')],
  ['Latin-1', (text) => Buffer.from(text, 'latin1')],
])('features and a script may be files in %s', async (_, encode) => {
  const evalscriptReference = at(await server.put('local', unique('script'), encode(`// é\r\n${SCRIPT}`)))
  const file = encode(parcels([{ id: 'pré', geometry: polygon(box(4)) }]))
  expect(meanOf((await run(file, { evalscriptReference }, '/<IDENTIFIER>.json')).read('pré'))).toBe(11)
})

test('a failed job is complete, as the Python client waits for nothing else', async () => {
  const { status } = await run(parcels([{ geometry: polygon(box(4)) }]), { evalscript: 'function (' })
  expect(status).toMatchObject({ status: 'FAILED', completionPercentage: 100, costPU: 0 })
})
