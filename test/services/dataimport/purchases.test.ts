import { unzipSync } from 'fflate'
import { afterAll, describe, expect, test } from 'vitest'
import { BYOC } from '../../support/byoc.js'
import { FARM, IMPORT, inputOf, itemsIn, purchase, sourceCollection } from '../../support/dataimport.js'
import { box, polygon, UTM } from '../../support/imagery.js'
import { dimap } from '../../support/providers/airbus.js'
import { PLANET_KEYS } from '../../support/providers/planet.js'
import {
  delivered,
  fromAirbus,
  fromCatalog,
  fromMaxar,
  fromPlanet,
  PS_SCENE,
  startProviderServer,
  used,
  year,
} from '../../support/providers/provider-server.js'
import { unique, until } from '../../support/server.js'
import { ok } from '../../support/stac.js'

const { unlisted, source, planet, airbus, maxar, server, user, customer, setQuota, close } =
  await startProviderServer()
afterAll(close)

async function refusal(input, fields = {}, kind = 'order') {
  const { status, body } = await user.post(`${IMPORT}/${kind}s`, { input, ...fields })
  return `${status} ${body.error?.message}`
}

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
    await elsewhere.publish('a', { assets: { red: { href: `${unlisted}/unlisted/red.tif` } } })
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
      [inputOf('MAXAR', { productBands: '4BB', productKernel: 'NN' }), /^400 .*kernel NN is not supported/],
      [
        fromCatalog(collection, { assets: ['green'] }),
        /^400 .*no GeoTIFF, Zarr or JPEG 2000 asset "green". It has: red/,
      ],
      [fromCatalog(collection, { dataFilter: { timeRange: year(1999) } }), /^400 No product matches/],
      [fromCatalog(collection, { catalog: null }), /^400 .*second, unlisted/],
      [fromCatalog(collection, { catalog: 'unlisted' }), /^403 .*--allow-host localhost:/],
      [fromCatalog(elsewhere), /^403 .*--allow-host localhost:/],
      [
        { ...fromCatalog(collection), bounds: { geometry: bowtie, properties: { crs: UTM } } },
        /^400 .*input.bounds has/,
      ],
    ]
    for (const [input, expected] of cases) expect(await refusal(input)).toMatch(expected)
    expect(planet.seen(/unlisted/)).toEqual([])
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
    const { order, item } = await delivered(user, fromAirbus(id), id)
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
        errorMessage: expect.stringMatching(/^doomed.*ended as MOCK_FAILED/),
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
