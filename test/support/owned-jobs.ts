// The families of owned-resources.ts for batch jobs and data import.

import {
  at,
  COPY,
  geoPackage,
  processRequest,
  STATISTICAL,
  submit,
  tilesBox,
  V1,
  V2,
  v1Request,
  v2Request,
} from './batch.js'
import { IMPORT, inputOf, purchase } from './dataimport.js'
import { box, collectionOf, polygon, requestFor } from './imagery.js'
import { serve } from './loopback.js'
import { unique, until } from './server.js'
import { ok } from './stac.js'

const GRIDS = { shared: ['GET /tilinggrids/{id}'] }

async function analysed(owner, api, request, under) {
  const job = await submit(owner, api, request)
  await job.run('analyse')
  const [tile] = await job.tiles()
  return { under, ids: [job.id], params: { requestId: job.id, tileId: tile.id, id: 1 }, ...GRIDS }
}

export async function batchFamilies({ server, owner, held }) {
  const type = await collectionOf(server, [{ bands: { A: [1, 2] } }], { owner })
  const request = processRequest(type, tilesBox(1))
  const features = await server.put(
    'local',
    unique('parcels'),
    await geoPackage([[polygon(box(2)), 'one', 10]]),
  )
  const statistical = {
    input: { features: at(features), data: [{ type }] },
    aggregation: {
      timeRange: { from: '2024-06-01T00:00:00Z', to: '2024-06-02T00:00:00Z' },
      aggregationInterval: { of: 'P1D' },
      resx: 10,
      resy: 10,
      evalscript: `function setup() { return { input: ['A'], output: [{ id: 'a', bands: 1 }, { id: 'dataMask', bands: 1 }] } }
        function evaluatePixel(s) { return { a: [s.A], dataMask: [1] } }`,
    },
    output: at(`s3://local/${unique('out')}`),
  }
  const named = { name: 'Results', s3Bucket: 'local' }
  const { id } = ok(await owner.post('/api/v1/batch/collections', named)).data
  return [
    {
      under: /^\/api\/v1\/batch\/collections/,
      ids: [id, type],
      params: { collectionId: id },
      bodies: { 'POST /collections': named, 'PUT /collections/{collectionId}': named },
    },
    {
      ...(await analysed(owner, V1, v1Request(request), /^\/api\/v1\/batch/)),
      bodies: { 'POST /process': v1Request(request) },
    },
    {
      ...(await analysed(owner, V2, v2Request(request), /^\/api\/v2\/batch/)),
      bodies: { 'POST /process': v2Request(request) },
    },
    {
      ...(await analysed(owner, STATISTICAL, statistical, /^\/api\/v1\/statistics\/batch/)),
      bodies: { 'POST /batch': statistical },
    },
    await asyncFamily(server, owner, type, held),
  ]
}

/** An Async request exists only while it runs, so its scene is on a host that never answers. */
async function asyncFamily(server, owner, type, held) {
  const silent = await serve(() => {})
  held.push(silent.close)
  const assets = { A: { href: `${silent.url}/a.tif` } }
  const slow = await collectionOf(server, [{ bands: { A: [1, 2] }, assets }], { owner })
  const requestOn = (collection) =>
    requestFor(collection, COPY, { output: { delivery: at(`s3://local/${unique('out')}`) } })
  const { id } = ok(await owner.post('/api/v1/async/process', requestOn(slow)))
  return {
    under: /^\/api\/v1\/async/,
    ids: [id],
    params: { requestId: id },
    bodies: { 'POST /process': requestOn(type) },
  }
}

export async function importFamilies({ owner, source }) {
  const product = await source.publish('product')
  const search = inputOf('STAC', { collection: source.id, dataFilter: { timeRange: { from: '2024-01-01' } } })
  const families = ['order', 'subscription'].map(async (kind) => {
    const input = kind === 'order' ? inputOf('STAC', { collection: source.id, itemIds: [product] }) : search
    const made = await purchase(owner, kind, input)
    const { collectionId } = ok(await made.confirm())
    const delivery = await until(async () =>
      (await made.deliveries()).find(({ status }) => status === 'DONE'),
    )
    const path = `${made.path}/deliveries/${delivery.id}`
    ok(await owner.post(`${path}/archive/create`))
    await until(async () => ok(await owner.get(`${path}/archive/status`)).size)
    const [
      [file],
      {
        data: [tile],
      },
    ] = [ok(await owner.get(`${path}/files`)), ok(await owner.get(`${path}/tiles`))]
    return {
      under: new RegExp(`^${IMPORT}/${kind}s`),
      ids: [made.id, delivery.id, collectionId],
      params: { id: made.id, deliveryId: delivery.id, file, tileId: tile.id },
      bodies: { [`POST /${kind}s`]: { input, collectionId }, 'POST /searchcompatiblecollections': { input } },
      reporting: { 'POST /searchcompatiblecollections': '[]' },
    }
  })
  // What a provider offers is the same for every account.
  const offers = {
    under: new RegExp(`^${IMPORT}`),
    params: { collectionId: 'STAC_source', productId: 'absent' },
    shared: ['GET /thumbnail', 'GET /accountquotas/{collectionId}', 'POST /search', 'POST /nativesearch'],
    bodies: { 'POST /search': search },
    queries: { 'GET /accountquotas': `accountId=${owner.accountId}` },
  }
  return [...(await Promise.all(families)), offers]
}
