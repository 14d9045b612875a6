import { zipSync } from 'fflate'
import sharp from 'sharp'
import { afterAll, describe, expect, test } from 'vitest'
import {
  BOUNDS,
  expectedPixels,
  farmPixels,
  IMPORT,
  inputOf,
  purchase,
  sourceCollection,
} from '../../support/dataimport.js'
import { box, readTiff, requestFor, script, valuesOf } from '../../support/imagery.js'
import { AIRBUS_KEY } from '../../support/providers/airbus.js'
import { MAXAR_LOGIN } from '../../support/providers/maxar.js'
import { createImage, scene, valueAt } from '../../support/providers/mock-server.js'
import { maskAt, PLANET_KEYS } from '../../support/providers/planet.js'
import {
  delivered,
  fromAirbus,
  fromCatalog,
  fromMaxar,
  fromPlanet,
  PLACING,
  PS_SCENE,
  startProviderServer,
  used,
  year,
} from '../../support/providers/provider-server.js'
import { unique } from '../../support/server.js'
import { ok } from '../../support/stac.js'

const { source, planet, airbus, maxar, server, user, customer, close } = await startProviderServer()
afterAll(close)

async function searchAll(body, route = 'search') {
  const pages = []
  for (let url = `${IMPORT}/${route}?count=2`; url; url = pages.at(-1).links.next) {
    pages.push(ok(await user.post(url, body)))
  }
  return pages.map(({ features }) => features.map((feature) => feature.id ?? feature.properties.id))
}

async function failure(input, owner = user) {
  const order = await purchase(owner, 'order', input)
  expect((await order.run()).status).toBe('FAILED')
  return (await order.deliveries())[0]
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
      user,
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

  test('STAC, with an offset that Earth Search has already applied', async () => {
    const collection = await sourceCollection(source)
    await collection.publish('applied', {
      files: { B04: scene({ nodata: 0 }) },
      assets: { B04: { 'raster:bands': [{ scale: 0.0001, offset: -0.1 }] } },
      properties: { constellation: 'sentinel-2', 'earthsearch:boa_offset_applied': true },
    })
    const { item } = await delivered(user, fromCatalog(collection), 'applied')
    const { image } = await readTiff((await user.get(item.assets.B04.href)).bytes)
    const { SCALE, OFFSET = 0 } = await image.getGDALMetadata(0)
    expect([SCALE, OFFSET].map(Number)).toEqual([0.0001, 0])
  })

  test('STAC, with band fields in the item and its collection', async () => {
    const collection = await sourceCollection(source)
    const item_assets = { data: { 'raster:scale': 2, unit: 'hPa' } }
    ok(await source.admin.patch(`/stac/collections/${collection.id}`, { item_assets }))
    await collection.publish('inherits', {
      files: { data: scene({ nodata: 0, bands: 2 }) },
      properties: { 'raster:offset': 7, bands: [{ name: 'low' }, { name: 'high', 'raster:offset': 0 }] },
    })
    const { type } = await delivered(user, fromCatalog(collection), 'inherits')
    const input = [{ bands: ['low', 'high'], units: 'PASCALS' }]
    const bounds = { bbox: box(1, 1, 10, 10) }
    const request = requestFor(type, script(input, '[s.low, s.high]', { bands: 2 }), { width: 1, bounds })
    expect(await valuesOf(user, request)).toEqual([
      100 * (2 * valueAt(10, 10, 0) + 7),
      100 * 2 * valueAt(10, 10, 1),
    ])
  })

  test('Planet, despite a rate limit, an interrupted download and a corrupt one', async () => {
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
    const { type, item } = await delivered(user, fromPlanet(ids[0]), ids[0])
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

  test('Airbus, despite an expired token, a server error and an interrupted download', async () => {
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
    const { type } = await delivered(user, fromAirbus(ids[1]), ids[1])
    expect(airbus.seen(/download/).at(-1).headers.range).toBe('bytes=500-')
    expect(await farmPixels(user, type, ['B0', 'B1', 'B2', 'B3'])).toEqual(
      expectedPixels((x, y) => [2, 1, 0, 3].map((band) => valueAt(x, y, band))),
    )
    expect(await farmPixels(user, type, ['PAN'], 2)).toEqual(expectedPixels((x, y) => valueAt(x, y, 9), 2))
  })

  test('Maxar, through an S3 bucket', async () => {
    const ids = [1, 2, 3, 80].map((clouds) => maxar.add(unique('wv'), clouds))
    maxar.inject(/search/, { status: 429 })
    const dataFilter = { maxCloudCoverage: 10, sensor: 'WV02' }
    expect(await searchAll(inputOf('MAXAR', { productBands: '4BB', dataFilter }))).toEqual([
      ids.slice(0, 2),
      [ids[2]],
    ])

    const { type, order } = await delivered(user, fromMaxar(ids[2]), ids[2])
    expect(await order.deliveries()).toMatchObject([{ provider: 'MAXAR', selectedImages: [ids[2]], sqkm: 5 }])
    expect(await farmPixels(user, type, ['Blue', 'Green', 'Red', 'NearIR1'])).toEqual(
      expectedPixels((x, y) => [1, 2, 4, 6].map((band) => valueAt(x, y, band))),
    )
    expect(await farmPixels(user, type, ['PAN'], 2)).toEqual(expectedPixels((x, y) => valueAt(x, y, 9), 2))
  })

  test.each([
    ['that cuts through pixels', 3.7, 4.6],
    ['smaller than a pixel', 3.1, 0.2],
  ])('an area %s has data up to its edges', async (_, start, side) => {
    const collection = await sourceCollection(source)
    await collection.publish('a')
    const bounds = { ...BOUNDS, bbox: box(side, side, start, start) }
    const { type } = await delivered(user, { ...fromCatalog(collection), bounds }, 'a')
    const render = (client, type) =>
      valuesOf(client, requestFor(type, script(['red'], '[s.red]'), { width: 20, height: 20, bounds }))
    const copied = await render(user, type)
    expect(copied[0]).toBe(valueAt(3, 3, 0))
    expect(copied).toEqual(await render(source.admin, collection.id))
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
    const { type } = await delivered(
      user,
      { ...fromCatalog(collection), bounds: { ...BOUNDS, geometry } },
      'a',
    )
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
  test("native search forwards the provider's own fields, and not ours", async () => {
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
    const files = { thumbnail: await createImage('png') }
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

  test('a viewtoken cannot be forged', async () => {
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

describe('errors', () => {
  test.each([{ hangUp: true }, { status: 502, afterWork: true }])(
    'an order whose response is %o is found again',
    async (fault) => {
      const [planetId, airbusId] = [planet.add(unique('ps')), airbus.add()]
      planet.inject(PLACING.planet, fault)
      airbus.inject(PLACING.airbus, fault)
      await Promise.all([
        delivered(user, fromPlanet(planetId), planetId),
        delivered(user, fromAirbus(airbusId), airbusId),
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

  test('an order that is rate-limited for a long time is placed later, once', async () => {
    const id = planet.add(unique('ps'))
    planet.inject(PLACING.planet, ...Array(6).fill({ status: 429, headers: { 'retry-after': '0' } }))
    await delivered(user, fromPlanet(id), id)
    expect(planet.ordersFor(id)).toHaveLength(1)
  })

  test('a failed delivery can be retried, on the order that was already paid for', async () => {
    const owner = await customer({ AIRBUS_PLEIADES: 0.25 })
    const id = airbus.add()
    airbus.inject(/download/, { status: 403 })
    const order = await purchase(owner, 'order', fromAirbus(id))
    expect([(await order.run()).status, await used(owner, 'AIRBUS_PLEIADES')]).toEqual(['FAILED', 0])
    const retry = `${order.path}/deliveries/${(await order.deliveries())[0].id}/retry`
    expect(ok(await owner.post(retry)).status).toBe('WAITING')
    expect([(await order.ended()).status, await used(owner, 'AIRBUS_PLEIADES')]).toEqual(['DONE', 0.25])
    expect([(await owner.post(retry)).status, airbus.ordersFor(id).length]).toEqual([409, 1])
  })

  test('a rate-limited order is not placed after it is cancelled', async () => {
    const owner = await customer({ PLANET_SCOPE: 1 })
    const id = planet.add(unique('ps'))
    planet.inject(PLACING.planet, { status: 429, headers: { 'retry-after': '30' } })
    const order = await purchase(owner, 'order', fromPlanet(id))
    ok(await order.confirm())
    await order.when(({ errorMessage }) => errorMessage?.includes('Planet returned status 429'))
    expect(ok(await owner.post(`${order.path}/cancel`))).toMatchObject({ status: 'CANCELLED' })
    expect([await order.deliveries(), await used(owner, 'PLANET_SCOPE'), planet.ordersFor(id)]).toEqual([
      [],
      0,
      [],
    ])
  })

  test("a provider's own reason for a failure is reported", async () => {
    expect((await failure(fromPlanet(planet.add(unique('doomed'))))).errorMessage).toContain(
      'No access to assets',
    )
  })

  const flipped = zipSync({ 'a.txt': Buffer.from('intact') }, { level: 0 })
  flipped[Buffer.from(flipped).indexOf('intact')] ^= 1
  test.each([
    ['a name with ".."', zipSync({ '../escaped.txt': Buffer.from('x') }), 'invalid relative path'],
    ['an absolute name', zipSync({ '/escaped.txt': Buffer.from('x') }), 'absolute path'],
    [
      'a link',
      zipSync({ link: [Buffer.from('..'), { os: 3, attrs: 0o120777 * 2 ** 16 }] }),
      'contains a symbolic link',
    ],
    [
      'far more than its size',
      zipSync({ zeros: new Uint8Array(65 * 2 ** 20) }, { level: 1 }),
      'would expand',
    ],
    ['a changed byte', flipped, 'has a wrong checksum'],
    ['no directory', Buffer.from('This is no archive, but it is long enough.'), 'cannot be unpacked'],
  ])('an archive with %s is rejected', async (_, zip, reason) => {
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

  test("a secret in a provider's response is hidden", async () => {
    const reply = await user.post(`${IMPORT}/search`, { ...fromPlanet('a'), planetApiKey: 'mistyped-key' })
    expect([reply.status, reply.body.error.message]).toEqual([
      400,
      'Planet returned status 401: {"message":"Bad key ***"}',
    ])
  })
})

test('after these tests, the log contains no secret and no error', () => {
  const log = server.output.stderr + server.output.stdout
  expect(log).toContain('task failed')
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
