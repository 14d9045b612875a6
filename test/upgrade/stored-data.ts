// Each function stores something through the release, and returns the check to run after the upgrade.
import { expect } from 'vitest'
import { BYOC, byocCollection } from '../support/byoc.js'
import { logIn, requestToken } from '../support/client.js'
import { zarrFixture } from '../support/fixtures.js'
import { collectionOf, requestFor, script, valuesOf } from '../support/imagery.js'
import { GREY, getMap, grey, pixelsOf } from '../support/maps.js'
import { unique, until } from '../support/server.js'
import { linkOf, ok } from '../support/stac.js'
import { geotiff } from '../support/tiff.js'
import {
  createCustomer,
  expectCharged,
  inSequence,
  recordDocuments,
  recordNextPage,
  recordViewtoken,
} from './scenario.js'

const ZARR = '/api/v1/zarr/collections'
/** The first two pixels of `geotiff()`. */
const TILE_BOUNDS = { bbox: [500_000, 4_999_990, 500_020, 5_000_000] }

async function accounts(site) {
  const owner = await createCustomer(site)
  const path = `/api/v1/accounts/${owner.accountId}`
  const addCredential = async (kind) => ok(await site.admin.post(`${path}/credentials`, { kind }))
  const [{ apiKey }, revoked] = [await addCredential('key'), await addCredential('client')]
  ok(await site.admin.delete(`${path}/credentials/${revoked.clientId}`))
  const type = await collectionOf(site, [{ bands: { a: [1, 2] } }], { owner })
  const response = await owner.post('/api/v1/process', requestFor(type, script(['a'], '[s.a]')))
  const units = Number(response.headers.get('x-processingunits-spent'))
  expect(units).toBeGreaterThan(0)
  const documents = await recordDocuments(site.admin, [path, `${path}/usage`])
  return async () => {
    await documents()
    await expectCharged(site, owner, units)
    // `owner` still holds the token that the release issued.
    for (const caller of [owner, await logIn(site.url, owner)])
      expect((await caller.get(`/stac/collections/${type}`)).status).toBe(200)
    const withKey = await site.anonymous.get(`/stac/collections/${type}`, {
      authorization: `api-key ${apiKey}`,
    })
    expect(withKey.status).toBe(200)
    expect((await requestToken(site.url, revoked)).status).toBe(401)
  }
}

async function catalog(site) {
  const owner = await createCustomer(site)
  const scenes = [10, 20, 30].map((cloud, i) => ({
    bands: { a: [cloud, cloud + 1] },
    date: `2024-06-0${i + 1}`,
    properties: { 'eo:cloud_cover': cloud, title: 'Čakovec 田' },
  }))
  const [hidden, open] = [
    await collectionOf(site, scenes, { owner, bucket: 'remote' }),
    await collectionOf(site, scenes, { owner, settings: { public: true } }),
  ]
  const path = `/stac/collections/${hidden}`
  ok(await owner.put(`${path}/queryables`, { properties: { title: { type: 'string' } } }))
  const search = `/stac/search?collections=${hidden}`
  const next = (page) => linkOf(page, 'next').href
  return inSequence(
    await recordDocuments(owner, [
      ...['', '/items', '/items/scene-1', '/settings', '/queryables'].map((end) => path + end),
      `${search}&filter=${encodeURIComponent('eo:cloud_cover > 15')}`,
      `/stac/aggregate?collections=${hidden}&aggregations=total_count`,
    ]),
    await recordDocuments(site.anonymous, [`/stac/collections/${open}/items`]),
    await recordNextPage(owner, `${search}&limit=1`, next, (page) => page.features),
    await recordNextPage(owner, `${search}&limit=1&sortby=-eo:cloud_cover`, next, (page) => page.features),
    await recordNextPage(
      owner,
      `/stac/collections?limit=1&ids=${hidden},${open}`,
      next,
      (page) => page.collections,
    ),
    async () => {
      expect((await site.anonymous.get(path)).status).toBe(404)
      expect(await valuesOf(owner, requestFor(hidden, script(['a'], '[s.a]')))).toEqual([30, 31])
    },
  )
}

async function servedFolder(site) {
  const { features } = ok(await site.admin.get('/stac/search?collections=served'))
  expect(features).toHaveLength(1)
  const [{ id, geometry, properties, assets }] = features
  return async () => {
    expect(ok(await site.admin.get('/stac/search?collections=served')).features).toMatchObject([
      { id, geometry, properties: { datetime: properties.datetime } },
    ])
    const [{ href }] = Object.values(assets)
    expect((await site.admin.get(href)).bytes).toEqual(geotiff())
  }
}

const expectTilePixels = async (owner, type) =>
  expect(await valuesOf(owner, requestFor(type, script(['a'], '[s.a]'), { bounds: TILE_BOUNDS }))).toEqual([
    1, 2,
  ])

async function byoc(site) {
  const owner = await createCustomer(site)
  const collection = await byocCollection(site, { owner })
  const tile = await collection.ingest(
    '1/(BAND).tif',
    { '1/a.tif': geotiff() },
    { sensingTime: '2024-06-01T10:00:00Z' },
  )
  const broken = await collection.ingest('2/(BAND).tif', { '2/a.tif': 'not a TIFF' })
  expect([tile.status, broken.status]).toEqual(['INGESTED', 'FAILED'])
  const { path, type } = collection
  return inSequence(
    await recordDocuments(owner, [
      ...[BYOC, path, `${path}/tiles`, `${path}/tiles/${tile.id}/files`],
      ...[`/stac/collections/${type}`, `/stac/collections/${type}/items`],
    ]),
    await recordViewtoken(owner, `${path}/tiles`),
    () => expectTilePixels(owner, type),
    async () => {
      await collection.put({ '2/a.tif': geotiff() })
      expect((await collection.reingest(broken.id)).status).toBe('INGESTED')
    },
  )
}

async function addCube(site, owner, bucket, folder) {
  for (const [key, bytes] of Object.entries(zarrFixture('v3_sharded')))
    await site.put(bucket, `${folder}/${key}`, bytes)
  const { id } = ok(await owner.post(ZARR, { name: folder, s3Bucket: bucket, path: `${folder}/` })).data
  const status = async () => ok(await owner.get(`${ZARR}/${id}`)).data.status
  const ingested = async () => {
    await until(async () => ['INGESTED', 'FAILED'].includes(await status()))
    expect(await status()).toBe('INGESTED')
  }
  /** The fixture's second time step. */
  async function expectPixels() {
    const request = requestFor(`zarr-${id}`, script(['v'], '[s.v]'), {
      bounds: { bbox: [10, 49, 12, 50], properties: { crs: 'http://www.opengis.net/def/crs/EPSG/0/4326' } },
      dataFilter: { timeRange: { from: '2020-01-02T00:00:00Z', to: '2020-01-02T23:59:59Z' } },
    })
    expect(await valuesOf(owner, request)).toEqual([101, 102])
  }
  return { id, status, ingested, expectPixels }
}

async function zarr(site) {
  const owner = await createCustomer(site)
  const { id, ingested, expectPixels } = await addCube(site, owner, 'local', unique('cube'))
  await ingested()
  const paths = [ZARR, `${ZARR}/${id}`, `${ZARR}/${id}/arrays`, `/stac/collections/zarr-${id}/items`]
  return inSequence(await recordDocuments(owner, paths), expectPixels)
}

async function maps(site) {
  const owner = await createCustomer(site)
  const collection = await collectionOf(site, [{ bands: { a: [10, 200] } }], { owner })
  const { id } = ok(await owner.post('/api/v1/layers', { title: 'Grey', collection, evalscript: GREY }))
  const addKey = async (label) => ok(await owner.post('/api/v1/map-keys', { instance: id, label }))
  const [kept, revoked] = [await addKey('QGIS'), await addKey('Lost')]
  ok(await owner.delete(`/api/v1/map-keys/${revoked.id}`))
  return inSequence(
    await recordDocuments(owner, [
      '/api/v1/layers',
      `/api/v1/layers/${id}`,
      '/api/v1/map-keys',
      `/api/v1/maps/${collection}`,
    ]),
    async () => {
      expect(await pixelsOf(await site.anonymous.get(getMap(kept.key, id)))).toEqual([grey(10), grey(200)])
      expect((await site.anonymous.get(getMap(revoked.key, id))).status).toBeGreaterThanOrEqual(400)
    },
  )
}

/** A worker ingests 128 tiles at once, so two are waiting. */
async function unfinishedTiles(site) {
  const owner = await createCustomer(site)
  const collection = await byocCollection(site, { owner, bucket: 'remote' })
  const held = site.proxy.hold(`^GET .*/${collection.folder}/.*\\.tif`)
  const ids = []
  for (let i = 0; i < 130; i++) {
    await collection.put({ [`${i}/a.tif`]: geotiff() })
    const path = `${collection.folder}/${i}/(BAND).tif`
    ids.push(ok(await owner.post(`${collection.path}/tiles`, { path })).data.id)
  }
  await held()
  return async () => {
    for (const id of ids) expect((await collection.settled(id)).status).toBe('INGESTED')
    expect(ok(await owner.get(`/stac/collections/${collection.type}/items?limit=200`)).features).toHaveLength(
      130,
    )
    await expectTilePixels(owner, collection.type)
  }
}

/** A worker ingests two cubes at once, so the third is waiting. */
async function unfinishedCubes(site) {
  const owner = await createCustomer(site)
  const held = site.proxy.hold('^GET .*/held-cube-')
  const cubes = []
  for (let i = 0; i < 3; i++) cubes.push(await addCube(site, owner, 'remote', unique('held-cube')))
  await held()
  return inSequence(...cubes.flatMap(({ ingested, expectPixels }) => [ingested, expectPixels]))
}

export const STORED_DATA = {
  'accounts keep their credentials, tokens, limits and usage': accounts,
  'collections keep their items, settings, page tokens and pixels': catalog,
  'a served folder keeps its item and its download link': servedFolder,
  'BYOC collections keep their tiles and pixels': byoc,
  'a Zarr cube keeps its arrays and pixels': zarr,
  'saved layers and map keys give the same map': maps,
}

/** The tiles come last, because they take all connections to S3. */
export const UNFINISHED_INGESTION = {
  'active and waiting Zarr cubes are ingested': unfinishedCubes,
  'active and waiting BYOC tiles are ingested': unfinishedTiles,
}
