import { unzipSync, zipSync } from 'fflate'
import sharp from 'sharp'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { BYOC } from '../../support/byoc.js'
import {
  BOUNDS,
  catalogAt,
  expectedPixels,
  FARM,
  farmPixels,
  IMPORT,
  inputOf,
  itemsIn,
  providersFile,
  purchase,
  sourceCollection,
} from '../../support/dataimport.js'
import { box, polygon, readTiff, requestFor, script, UTM, valuesOf } from '../../support/imagery.js'
import { AIRBUS_KEY, airbusStandIn, dimap } from '../../support/providers/airbus.js'
import { MAXAR_LOGIN, MAXAR_STATUSES, maxarStandIn } from '../../support/providers/maxar.js'
import { maskAt, PLANET_KEYS, planetStandIn } from '../../support/providers/planet.js'
import { picture, scene, valueAt } from '../../support/providers/stand-in.js'
import { deployment, sharedServer, unique, until } from '../../support/server.js'
import { ok } from '../../support/stac.js'

let source
let planet
let airbus
let maxar
let own
let server
let user

beforeAll(async () => {
  source = await sharedServer()
  ;[planet, airbus, maxar] = await Promise.all([planetStandIn(), airbusStandIn(), maxarStandIn(source.s3)])
  const settings = providersFile({
    orderPollSeconds: 0.05,
    subscriptionPollSeconds: 0.2,
    stac: { second: catalogAt(source.url), unlisted: { url: 'http://localhost:1' } },
    planet: { url: planet.url, apiKey: PLANET_KEYS.operator },
    airbus: {
      apiKey: AIRBUS_KEY,
      authUrl: airbus.url,
      searchUrl: airbus.url,
      dataUrl: airbus.url,
      accessUrl: airbus.url,
    },
    maxar: {
      ...MAXAR_LOGIN,
      url: maxar.url,
      authUrl: maxar.url,
      ordering: { bucket: 'drop', ...MAXAR_STATUSES },
    },
  })
  own = await deployment()
  const flags = ['--providers', settings, '--allow-host', '127.0.0.1', '--s3-endpoint', source.s3Endpoint]
  server = await own.serve([...flags, '--bucket', 'drop=s3://imagery/maxar', '--log-level', 'debug'], {
    quiet: true,
  })
  user = await customer({ AIRBUS_PLEIADES: 100, MAXAR_WORLDVIEW: 100, PLANET_SCOPE: 100 })
})

afterAll(async () => {
  await own?.close()
  for (const standIn of [planet, airbus, maxar]) standIn?.close()
})

async function customer(quotas = {}) {
  const account = await server.account()
  for (const [dataset, quotaSqkm] of Object.entries(quotas)) await setQuota(account, dataset, quotaSqkm)
  return account
}

const setQuota = async ({ accountId }, dataset, quotaSqkm) =>
  ok(await server.admin.put(`${IMPORT}/accountquotas/${dataset}`, { accountId, quotaSqkm }))
const used = async (account, dataset) => ok(await account.get(`${IMPORT}/accountquotas/${dataset}`)).quotaUsed

const PS_SCENE = { itemType: 'PSScene', productBundle: 'analytic_udm2' }
const fromPlanet = (...itemIds) => inputOf('PLANET', { ...PS_SCENE, itemIds })
const fromAirbus = (...ids) =>
  inputOf('AIRBUS', { constellation: 'PHR', products: ids.map((id) => ({ id })) })
const fromMaxar = (...selectedImages) => inputOf('MAXAR', { productBands: '4BB', selectedImages })
const fromCatalog = (collection, data) =>
  inputOf('STAC', { catalog: 'second', collection: collection.id, ...data })
const year = (year) => ({ from: `${year}-01-01T00:00:00Z`, to: `${year}-12-31T00:00:00Z` })
const PLACING = { planet: /^POST .*orders\/v2$/, airbus: /^POST .*orders$/, maxar: /order$/ }

async function searchAll(body, route = 'search') {
  const pages = []
  for (let url = `${IMPORT}/${route}?count=2`; url; url = pages.at(-1).links.next) {
    pages.push(ok(await user.post(url, body)))
  }
  return pages.map(({ features }) => features.map((feature) => feature.id ?? feature.properties.id))
}

/** Runs an order for one product, and checks that the catalog has it. Gives the collection's type. */
async function delivered(input, productId) {
  const order = await purchase(user, 'order', input)
  const { status, errorMessage, collectionId } = await order.run()
  expect({ status, errorMessage }).toEqual({ status: 'DONE' })
  const items = await itemsIn(user, collectionId)
  expect(items.map(({ properties }) => properties['import:product'])).toEqual([productId])
  return { order, type: `byoc-${collectionId}`, item: items[0] }
}

async function failure(input, owner = user) {
  const order = await purchase(owner, 'order', input)
  expect((await order.run()).status).toBe('FAILED')
  return (await order.deliveries())[0]
}

async function refusal(input, fields = {}, kind = 'order') {
  const { status, body } = await user.post(`${IMPORT}/${kind}s`, { input, ...fields })
  return `${status} ${body.error?.message}`
}

describe('from search to pixels', () => {
  test('STAC, from a private collection of a second Swath', async () => {
    const collection = await sourceCollection(source)
    const files = {
      red: scene({ nodata: 0 }),
      scl: scene({ pixel: 40, type: Uint8Array, value: (x, y) => x + 8 * y }),
      visual: scene(),
    }
    const assets = {
      red: {
        'eo:bands': [{ name: 'red', common_name: 'red' }],
        'raster:bands': [{ scale: 0.0001, offset: -0.1 }],
      },
      visual: { roles: ['visual'] },
    }
    for (const [id, clouds] of Object.entries({ a: 10, b: 20, c: 90 })) {
      await collection.publish(id, { files, assets, properties: { 'eo:cloud_cover': clouds } })
    }
    const pages = await searchAll(fromCatalog(collection))
    expect([pages.length, pages.flat().sort()]).toEqual([2, ['a', 'b', 'c']])

    const { type, item } = await delivered(
      fromCatalog(collection, { dataFilter: { maxCloudCoverage: 15 } }),
      'a',
    )
    expect(item.properties).toMatchObject({ datetime: '2024-06-01T10:00:00Z', 'eo:cloud_cover': 10 })
    const reflectance = (x, y) => Math.fround((valueAt(x, y, 0) - 1000) / 10_000)
    expect(await farmPixels(user, type, ['B04', 'SCL'])).toEqual(
      expectedPixels((x, y) => [reflectance(x, y), (x >> 2) + 8 * (y >> 2)]),
    )
    expect(item.assets.visual).toBeUndefined()
    const { image } = await readTiff((await user.get(item.assets.red.href)).bytes)
    expect(image.isTiled).toBe(true)
    for (const [i, edge] of image.getBoundingBox().entries())
      expect(Math.abs(edge - BOUNDS.bbox[i])).toBeLessThanOrEqual(10)
  })

  test('Planet, through a rate limit, a broken download and a corrupt one', async () => {
    const ids = [0.1, 0.2, 0.3, 0.9].map((cloud_cover) =>
      planet.add(unique('ps'), { acquired: '2019-05-01T09:00:00.000Z', cloud_cover }),
    )
    planet.forget()
    planet.inject(/quick-search/, { status: 429, headers: { 'retry-after': '0.4' } })
    const dataFilter = { timeRange: year(2019), maxCloudCoverage: 50 }
    expect(await searchAll(inputOf('PLANET', { ...PS_SCENE, dataFilter }))).toEqual([
      ids.slice(0, 2),
      [ids[2]],
    ])
    const [first, second] = planet.seen(/quick-search/)
    expect(second.at - first.at).toBeGreaterThanOrEqual(390)

    planet.inject(PLACING.planet, { status: 429 })
    planet.inject(/AnalyticMS/, { cutAt: 3000 }, { cutAt: 1000 }, { ignoreRange: true })
    planet.inject(/udm2/, { corrupt: true })
    const { type, item } = await delivered(fromPlanet(ids[0]), ids[0])
    expect(planet.seen(/AnalyticMS/).map(({ headers }) => headers.range)).toEqual([
      undefined,
      'bytes=3000-',
      'bytes=4000-',
    ])
    expect(planet.ordersFor(ids[0])).toMatchObject([
      { key: PLANET_KEYS.operator, tools: [{ clip: { aoi: { type: 'Polygon' } } }] },
    ])
    expect(item.properties).toMatchObject({ datetime: '2019-05-01T09:00:00Z', 'eo:cloud_cover': 10 })
    expect(await farmPixels(user, type, ['B1', 'nir', 'UDM2_Clear', 'cloud'])).toEqual(
      expectedPixels((x, y) => [valueAt(x, y, 0), valueAt(x, y, 3), maskAt(x, y, 0), maskAt(x, y, 5)]),
    )
  })

  test('Airbus, through an expired token, a server fault and a broken download', async () => {
    const ids = [1, 2, 3, 80].map((cloudCover) =>
      airbus.add({ acquisitionDate: '2018-03-01T10:00:00.000Z', cloudCover }),
    )
    const dataFilter = { timeRange: year(2018), maxCloudCoverage: 30 }
    expect(await searchAll(inputOf('AIRBUS', { constellation: 'PHR', dataFilter }))).toEqual([
      ids.slice(0, 2),
      [ids[2]],
    ])

    airbus.revoke()
    airbus.inject(/^GET .*orders\//, { status: 503 }, { status: 429 })
    airbus.inject(/download/, { cutAt: 500 })
    const { type } = await delivered(fromAirbus(ids[1]), ids[1])
    expect(airbus.seen(/download/).at(-1).headers.range).toBe('bytes=500-')
    expect(await farmPixels(user, type, ['B0', 'B1', 'B2', 'B3'])).toEqual(
      expectedPixels((x, y) => [2, 1, 0, 3].map((band) => valueAt(x, y, band))),
    )
    expect(await farmPixels(user, type, ['PAN'], 2)).toEqual(expectedPixels((x, y) => valueAt(x, y, 9), 2))
  })

  test('Maxar, by way of an S3 bucket', async () => {
    const ids = [1, 2, 3, 80].map((clouds) => maxar.add(unique('wv'), clouds))
    maxar.inject(/search/, { status: 429 })
    const dataFilter = { maxCloudCoverage: 10, sensor: 'WV02' }
    expect(await searchAll(inputOf('MAXAR', { productBands: '4BB', dataFilter }))).toEqual([
      ids.slice(0, 2),
      [ids[2]],
    ])

    const { type, order } = await delivered(fromMaxar(ids[2]), ids[2])
    expect(await order.deliveries()).toMatchObject([{ provider: 'MAXAR', selectedImages: [ids[2]], sqkm: 5 }])
    expect(await farmPixels(user, type, ['Blue', 'Green', 'Red', 'NearIR1'])).toEqual(
      expectedPixels((x, y) => [1, 2, 4, 6].map((band) => valueAt(x, y, band))),
    )
    expect(await farmPixels(user, type, ['PAN'], 2)).toEqual(expectedPixels((x, y) => valueAt(x, y, 9), 2))
  })

  test('a geometry overrides the bbox, and nothing outside it is data', async () => {
    const collection = await sourceCollection(source)
    await collection.publish('a', { files: { data: scene({ bands: 2 }) } })
    const corner = (x, y) => box(0, 0, x, y).slice(0, 2)
    const geometry = {
      type: 'Polygon',
      coordinates: [
        [
          [2, 2],
          [4, 2],
          [4, 3],
          [3, 3],
          [3, 4],
          [2, 4],
          [2, 2],
        ].map(([x, y]) => corner(x, y)),
      ],
    }
    const { type } = await delivered({ ...fromCatalog(collection), bounds: { ...BOUNDS, geometry } }, 'a')
    const evalscript = script(['data_2', 'dataMask'], '[s.dataMask ? s.data_2 : -1]')
    const request = requestFor(type, evalscript, { width: 3, height: 2, bounds: { bbox: box(3, 2, 2, 2) } })
    expect(await valuesOf(user, request)).toEqual([
      valueAt(2, 2, 1),
      valueAt(3, 2, 1),
      -1,
      valueAt(2, 3, 1),
      -1,
      -1,
    ])
  })
})

describe('search', () => {
  test("native search passes the provider's own fields on, and not ours", async () => {
    const ids = [1, 2, 3].map(() => planet.add(unique('native')))
    const request = {
      item_types: ['PSScene'],
      filter: { type: 'StringInFilter', field_name: 'id', config: ids },
    }
    const pages = await searchAll(
      { provider: 'PLANET', planetApiKey: PLANET_KEYS.caller, ...request },
      'nativesearch',
    )
    expect(pages.flat()).toEqual(ids)
    expect(planet.seen(/quick-search/).at(-1).body).toEqual(request)
  })

  test('every provider has thumbnails', async () => {
    const collection = await sourceCollection(source)
    const files = { thumbnail: await picture('png') }
    const products = {
      STAC_second: await collection.publish(unique('pictured'), {
        files,
        assets: { thumbnail: { type: 'image/png' } },
      }),
      PLANET_SCOPE: planet.add(unique('ps')),
      AIRBUS_PLEIADES: airbus.add(),
      MAXAR_WORLDVIEW: maxar.add(unique('wv')),
    }
    for (const [dataset, id] of Object.entries(products)) {
      const thumbnail = (id) => user.get(`${IMPORT}/collections/${dataset}/products/${id}/thumbnail`)
      expect(await sharp((await thumbnail(id)).bytes).metadata()).toMatchObject({
        format: 'png',
        width: 512,
        height: 256,
      })
      expect((await thumbnail('absent')).status).toBe(404)
    }
  })

  test('a viewtoken cannot be made up', async () => {
    const token = Buffer.from(JSON.stringify({ provider: 'PLANET', cursor: planet.url })).toString(
      'base64url',
    )
    expect((await user.post(`${IMPORT}/search?viewtoken=${token}`, fromPlanet('a'))).status).toBe(400)
  })

  test('a provider that is not configured says how to configure it', async () => {
    for (const input of [fromPlanet('a'), fromAirbus('a'), fromMaxar('a'), fromCatalog({ id: 'a' })]) {
      const { status, body } = await source.admin.post(`${IMPORT}/search`, input)
      expect([status, body.error.message]).toEqual([
        400,
        expect.stringContaining(
          `${input.provider} is not configured. The operator can start the server with --providers`,
        ),
      ])
    }
  })
})

describe('orders', () => {
  test('a quote has the area of each product, and buys nothing', async () => {
    const ids = [planet.add(unique('ps')), planet.add(unique('ps'))]
    const order = await purchase(user, 'order', fromPlanet(...ids), { name: 'A quote' })
    expect(order).toMatchObject({
      name: 'A quote',
      status: 'CREATED',
      accountId: user.accountId,
      input: fromPlanet(...ids),
    })
    // On its central meridian, UTM draws lengths at 0.9996 of their size.
    expect(order.sqkm).toBeCloseTo((2 * FARM.width * FARM.height) / 1e4 / 0.9996 ** 2, 5)
    expect(ids.flatMap(planet.ordersFor)).toEqual([])
    expect((await user.delete(order.path)).status).toBe(204)
    expect((await user.get(order.path)).status).toBe(404)
  })

  test('what cannot be delivered is refused at once', async () => {
    const collection = await sourceCollection(source)
    await collection.publish('a')
    const elsewhere = await sourceCollection(source)
    await elsewhere.publish('a', { assets: { red: { href: 'http://localhost:1/red.tif' } } })
    for (let i = 0; i < 11; i++) airbus.add({ acquisitionDate: '2015-06-01T00:00:00.000Z' })
    const bowtie = polygon(box(9, 9))
    bowtie.coordinates[0].splice(1, 2, ...bowtie.coordinates[0].slice(1, 3).reverse())
    const cases = [
      [fromPlanet('absent'), /^400 .*nothing in the area for: absent/],
      [inputOf('PLANET', { ...PS_SCENE, productBundle: 'constructor' }), /^400 .*one of analytic_udm2/],
      [inputOf('PLANET', { ...PS_SCENE, harmonizeTo: 'Sentinel-2' }), /^400 .*surface reflectance/],
      [
        inputOf('AIRBUS', { constellation: 'PHR', dataFilter: { timeRange: year(2015) } }),
        /^400 More than 10/,
      ],
      [inputOf('MAXAR', { productBands: '4BB', productKernel: 'NN' }), /^400 .*kernel NN is not known/],
      [
        fromCatalog(collection, { assets: ['green'] }),
        /^400 .*no GeoTIFF or Zarr asset "green". It has: red/,
      ],
      [fromCatalog(collection, { dataFilter: { timeRange: year(1999) } }), /^400 No product matches/],
      [fromCatalog(collection, { catalog: null }), /^400 .*second, unlisted/],
      [fromCatalog(collection, { catalog: 'unlisted' }), /^403 .*--allow-host localhost:1/],
      [fromCatalog(elsewhere), /^403 .*--allow-host localhost:1/],
      [
        { ...fromCatalog(collection), bounds: { geometry: bowtie, properties: { crs: UTM } } },
        /^400 .*input.bounds has/,
      ],
    ]
    for (const [input, expected] of cases) expect(await refusal(input)).toMatch(expected)
    expect(await refusal(fromCatalog(collection), { name: 'a\0b' })).toMatch(/^400/)
    expect(await refusal(fromCatalog(collection), {}, 'subscription')).toMatch(/^400 .*timeRange.from/)
  })

  test('they fill an empty or compatible collection, and no other', async () => {
    const owner = await customer({ PLANET_SCOPE: 1 })
    const ids = [planet.add(unique('ps')), planet.add(unique('ps'))]
    const collectionId = ok(await server.admin.post(BYOC, { name: 'Theirs', s3Bucket: 'drop' })).data.id
    expect(await refusal(fromPlanet(ids[0]), { collectionId })).toMatch(
      /^400 The account has no BYOC collection/,
    )
    await setQuota({}, 'PLANET_SCOPE', 1)
    expect(
      (await (await purchase(server.admin, 'order', fromPlanet(ids[0]), { collectionId })).run()).status,
    ).toBe('DONE')

    const first = await (await purchase(owner, 'order', fromPlanet(ids[0]), { name: 'Fields' })).run()
    const target = { collectionId: first.collectionId }
    expect(await (await purchase(owner, 'order', fromPlanet(ids[1]), target)).run()).toMatchObject({
      status: 'DONE',
      ...target,
    })
    expect(await itemsIn(owner, first.collectionId)).toHaveLength(2)

    const eightBands = inputOf('PLANET', { ...PS_SCENE, productBundle: 'analytic_8b_sr_udm2', itemIds: ids })
    const compatible = async (input) =>
      ok(await owner.post(`${IMPORT}/orders/searchcompatiblecollections/`, { input })).data
    expect(await compatible(fromPlanet(ids[0]))).toMatchObject([{ id: first.collectionId, name: 'Fields' }])
    expect(await compatible(eightBands)).toEqual([])
    expect((await owner.post(`${IMPORT}/orders`, { input: eightBands, ...target })).text).toContain(
      'neither empty nor compatible',
    )
  })

  test('they are listed, filtered and softly deleted, for their owner alone', async () => {
    const owner = await customer({ PLANET_SCOPE: 1 })
    const input = fromPlanet(planet.add(unique('ps')))
    const orders = []
    for (const name of ['north field', 'south field', 'north wood'])
      orders.push(await purchase(owner, 'order', input, { name }))
    const { collectionId } = await orders[0].run()
    const names = async (query) =>
      ok(await owner.get(`${IMPORT}/orders?${new URLSearchParams(query)}`)).data.map(({ name }) => name)
    expect(await names({ search: 'North & field | wood' })).toEqual(['north wood', 'north field'])
    expect(await names({ status: 'DONE', collectionId })).toEqual(['north field'])
    const { links } = ok(await owner.get(`${IMPORT}/orders?count=2`))
    expect(await names({ viewtoken: links.nextToken })).toEqual(['north field'])

    expect((await orders[0].confirm()).status).toBe(409)
    for (const path of ['', '/deliveries']) expect((await user.get(orders[0].path + path)).status).toBe(404)
    expect((await user.post(`${orders[1].path}/confirm`)).status).toBe(404)
    expect((await owner.delete(orders[0].path)).status).toBe(204)
    expect([await names({ search: 'north' }), await names({ deleted: true })]).toEqual([
      ['north wood'],
      ['north field'],
    ])
    expect(await itemsIn(owner, collectionId)).toHaveLength(1)
  })

  test("a delivery offers its provider's files, a zip of them, and its tile", async () => {
    const id = airbus.add()
    const { order, item } = await delivered(fromAirbus(id), id)
    const [delivery] = await order.deliveries()
    const path = `${order.path}/deliveries/${delivery.id}`
    expect(ok(await user.get(path))).toMatchObject({
      provider: 'AIRBUS',
      productId: id,
      status: 'DONE',
      sqkm: 0.25,
    })
    const files = dimap()
    const name = Object.keys(files)[1]
    expect(ok(await user.get(`${path}/files`)).sort()).toEqual(Object.keys(files).sort())
    const part = await user.get(`${path}/files/${name}`, { range: 'bytes=10-19' })
    expect([part.status, part.bytes]).toEqual([206, files[name].subarray(10, 20)])
    expect((await user.send('HEAD', `${path}/files/${name}`)).headers.get('content-length')).toBe(
      String(files[name].length),
    )
    expect((await user.get(`${path}/files/..%2Fcogs%2FPHR_P.tif`)).status).toBe(404)

    expect((await user.get(`${path}/archive`)).status).toBe(404)
    expect(ok(await user.post(`${path}/archive/create?format=zip`))).toMatchObject({
      deliveryId: delivery.id,
      format: 'zip',
    })
    const size = await until(async () => ok(await user.get(`${path}/archive/status`)).size)
    const { bytes } = await user.get(`${path}/archive`)
    expect([bytes.length, Buffer.from(unzipSync(bytes)[name])]).toEqual([size, files[name]])
    expect(ok(await user.post(`${path}/archive/create`)).status).toBe('DONE')

    const tile = { id: item.id, deliveryId: delivery.id, status: 'INGESTED' }
    expect([
      ok(await user.get(`${path}/tiles`)).data,
      ok(await user.get(`${path}/tiles/${item.id}`)),
    ]).toEqual([[tile], tile])
  })
})

describe('quotas', () => {
  test('confirmations at once cannot overspend one', async () => {
    const owner = await customer({ AIRBUS_PLEIADES: 0.6 })
    const orders = await Promise.all(
      [1, 2, 3, 4, 5].map(() => purchase(owner, 'order', fromAirbus(airbus.add()))),
    )
    const replies = await Promise.all([...orders, ...orders].map((order) => order.confirm()))
    expect(replies.filter(({ status }) => status === 200)).toHaveLength(2)
    expect(replies.find(({ status }) => status === 403).body.error.errors).toEqual({
      availableQuota: 0.1,
      requiredQuota: 0.25,
    })
    expect(ok(await owner.get(`${IMPORT}/quotas?collectionId=AIRBUS_PLEIADES`)).data).toEqual([
      { collectionId: 'AIRBUS_PLEIADES', quotaSqkm: 0.6, quotaUsed: 0.5 },
    ])
    await Promise.all(orders.map((order) => order.ended()))
  })

  test('a failed delivery is refunded, and its cause is in the list', async () => {
    const owner = await customer({ MAXAR_WORLDVIEW: 10 })
    const order = await purchase(
      owner,
      'order',
      fromMaxar(maxar.add(unique('wv')), maxar.add(unique('doomed'))),
    )
    await order.run()
    expect(ok(await owner.get(`${IMPORT}/orders`)).data).toMatchObject([
      {
        status: 'PARTIAL',
        sqkm: 10,
        deliveryCounts: { DONE: 1, DELIVERY_FAILED: 1 },
        errorMessage: expect.stringMatching(/^doomed.*ended as STAND_IN_FAILED/),
      },
    ])
    expect(await used(owner, 'MAXAR_WORLDVIEW')).toBe(5)
    expect((await owner.delete(order.path)).status).toBe(409)
  })

  test("the operator's Planet key needs one, and the caller's own does not", async () => {
    const owner = await customer()
    const id = planet.add(unique('ps'))
    expect((await (await purchase(owner, 'order', fromPlanet(id))).confirm()).status).toBe(403)
    const done = await (
      await purchase(owner, 'order', { ...fromPlanet(id), planetApiKey: PLANET_KEYS.caller })
    ).run()
    expect([done.status, await used(owner, 'PLANET_SCOPE')]).toEqual(['DONE', 0])
    expect(JSON.stringify(done)).not.toContain(PLANET_KEYS.caller)
    expect(planet.ordersFor(id)).toMatchObject([{ key: PLANET_KEYS.caller }])
  })

  test("only the administrator sets them, or sees another's", async () => {
    const path = `${IMPORT}/accountquotas/AIRBUS_SPOT`
    expect((await user.put(path, { quotaSqkm: 1 })).status).toBe(403)
    expect((await (await customer()).get(`${path}?accountId=${user.accountId}`)).status).toBe(403)
    expect(ok(await server.admin.get(`${path}?accountId=${user.accountId}`)).quotaSqkm).toBe(0)
    expect((await server.admin.put(`${IMPORT}/accountquotas/OTHER`, { quotaSqkm: 1 })).status).toBe(404)
  })
})

describe('faults', () => {
  test.each([{ hangUp: true }, { status: 502, afterWork: true }])(
    'an order whose answer is %o is found again',
    async (fault) => {
      const [planetId, airbusId] = [planet.add(unique('ps')), airbus.add()]
      planet.inject(PLACING.planet, fault)
      airbus.inject(PLACING.airbus, fault)
      await Promise.all([
        delivered(fromPlanet(planetId), planetId),
        delivered(fromAirbus(airbusId), airbusId),
      ])
      expect([planet.ordersFor(planetId).length, airbus.ordersFor(airbusId).length]).toEqual([1, 1])
    },
  )

  test('an order that cannot be found again fails rather than be placed twice', async () => {
    const [maxarId, planetId] = [maxar.add(unique('wv')), planet.add(unique('ps'))]
    maxar.inject(PLACING.maxar, { hangUp: true })
    planet.inject(PLACING.planet, { status: 500 })
    for (const delivery of await Promise.all([failure(fromMaxar(maxarId)), failure(fromPlanet(planetId))])) {
      expect(delivery).toMatchObject({
        status: 'DELIVERY_FAILED',
        errorMessage: expect.stringContaining('not placed again'),
      })
    }
    expect([maxar.ordersFor(maxarId).length, planet.ordersFor(planetId).length]).toEqual([1, 0])
  })

  test('an order that is turned away for long is placed later, once', async () => {
    const id = planet.add(unique('ps'))
    planet.inject(PLACING.planet, ...Array(6).fill({ status: 429, headers: { 'retry-after': '0' } }))
    await delivered(fromPlanet(id), id)
    expect(planet.ordersFor(id)).toHaveLength(1)
  })

  test("a provider's own reason for failing is passed on", async () => {
    expect((await failure(fromPlanet(planet.add(unique('doomed'))))).errorMessage).toContain(
      'No access to assets',
    )
  })

  const flipped = zipSync({ 'a.txt': Buffer.from('intact') }, { level: 0 })
  flipped[Buffer.from(flipped).indexOf('intact')] ^= 1
  test.each([
    ['a name that climbs', zipSync({ '../escaped.txt': Buffer.from('x') }), 'invalid relative path'],
    ['an absolute name', zipSync({ '/escaped.txt': Buffer.from('x') }), 'absolute path'],
    ['a link', zipSync({ link: [Buffer.from('..'), { os: 3, attrs: 0o120777 * 2 ** 16 }] }), 'holds a link'],
    ['far more than its size', zipSync({ zeros: new Uint8Array(65 * 2 ** 20) }, { level: 1 }), 'would grow'],
    ['a changed byte', flipped, 'fails its checksum'],
    ['no directory', Buffer.from('This is no archive, but it is long enough.'), 'cannot be unpacked'],
  ])('an archive with %s is refused', async (_, zip, reason) => {
    expect(await failure(fromAirbus(airbus.add({ zip })))).toMatchObject({
      status: 'DELIVERY_FAILED',
      errorMessage: expect.stringContaining(reason),
    })
  })

  test('files that cannot be ingested stay downloadable, and paid for', async () => {
    const owner = await customer({ AIRBUS_PLEIADES: 1 })
    const zip = zipSync({ 'IMG_PHR1A_MS_1_R1C1.JP2': Buffer.from('jp2') })
    const order = await purchase(owner, 'order', fromAirbus(airbus.add({ zip })))
    await order.run()
    const [{ id, status }] = await order.deliveries()
    expect([status, await used(owner, 'AIRBUS_PLEIADES')]).toEqual(['NON_INGESTIBLE', 0.25])
    expect((await owner.get(`${order.path}/deliveries/${id}/files/IMG_PHR1A_MS_1_R1C1.JP2`)).text).toBe('jp2')
  })

  test('a secret that a provider repeats is not passed on', async () => {
    const reply = await user.post(`${IMPORT}/search`, { ...fromPlanet('a'), planetApiKey: 'mistyped-key' })
    expect([reply.status, reply.body.error.message]).toEqual([
      400,
      'Planet answered 401: {"message":"Bad key ***"}',
    ])
  })
})

describe('subscriptions', () => {
  const subscribe = (owner, timeRange) =>
    purchase(owner, 'subscription', inputOf('PLANET', { ...PS_SCENE, dataFilter: { timeRange } }))

  test('one in the past is filled by the date of publication, and completes', async () => {
    const published = '2012-06-01T00:00:00.000Z'
    const ids = [1, 2, 3].map(() =>
      planet.add(unique('ps'), { acquired: '2011-01-01T00:00:00.000Z', published }),
    )
    planet.add(unique('ps'), { acquired: published, published: '2013-06-01T00:00:00.000Z' })
    const subscription = await subscribe(user, year(2012))
    expect(await subscription.run()).toMatchObject({ status: 'COMPLETED', deliveryCounts: { DONE: 3 } })
    expect((await subscription.deliveries()).map(({ itemId }) => itemId)).toEqual(ids)
    expect(ok(await user.get(`${IMPORT}/orders/${subscription.id}`)).status).toBe('COMPLETED')
  })

  test('one that runs out of quota says so, and goes on when there is more', async () => {
    const owner = await customer({ PLANET_SCOPE: 0.01 })
    for (let i = 0; i < 2; i++) planet.add(unique('ps'), { published: '2010-06-01T00:00:00.000Z' })
    const subscription = await subscribe(owner, year(2010))
    ok(await subscription.confirm())
    const held = await subscription.when(
      ({ errorMessage, deliveryCounts }) => errorMessage && deliveryCounts.DONE,
    )
    expect([held.status, held.deliveryCounts, held.errorMessage]).toEqual([
      'RUNNING',
      { DONE: 1 },
      expect.stringContaining('PLANET_SCOPE quota'),
    ])
    await setQuota(owner, 'PLANET_SCOPE', 1)
    const { status, deliveryCounts, errorMessage } = await subscription.ended()
    expect([status, deliveryCounts, errorMessage]).toEqual(['COMPLETED', { DONE: 2 }, undefined])
  })

  test('cancelling keeps what was ordered, and orders no more', async () => {
    const published = '2040-06-01T00:00:00.000Z'
    const id = planet.add(unique('ps'), { published })
    planet.paused = true
    const subscription = await subscribe(user, year(2040))
    ok(await subscription.confirm())
    await until(() => planet.ordersFor(id).length > 0)
    expect((await user.delete(subscription.path)).status).toBe(409)
    expect(ok(await user.post(`${subscription.path}/cancel`)).status).toBe('CANCELLED')
    planet.add(unique('ps'), { published })
    planet.paused = false
    const { status, deliveryCounts } = await subscription.when(({ deliveryCounts }) => deliveryCounts.DONE)
    expect([status, deliveryCounts]).toEqual(['CANCELLED', { DONE: 1 }])
    expect((await user.post(`${subscription.path}/cancel`)).status).toBe(409)
  })

  test('one whose collection is deleted fails', async () => {
    const subscription = await subscribe(user, year(2050))
    ok(await user.delete(`${BYOC}/${ok(await subscription.confirm()).collectionId}`))
    expect(await subscription.ended()).toMatchObject({
      status: 'FAILED',
      errorMessage: expect.stringContaining('no BYOC collection'),
    })
  })
})

test('after all that, the log holds no secret and no error', () => {
  const log = server.output.stderr + server.output.stdout
  expect(log).toContain('delivery will be tried again')
  for (const secret of [
    AIRBUS_KEY,
    MAXAR_LOGIN.password,
    ...Object.values(PLANET_KEYS),
    'mistyped-key',
    '"level":"error"',
  ]) {
    expect(log).not.toContain(secret)
  }
})
