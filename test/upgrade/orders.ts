// Each function places orders or subscriptions on the release, and returns the check to run after the upgrade.
import { unzipSync } from 'fflate'
import { expect } from 'vitest'
import { expectedPixels, farmPixels, IMPORT, inputOf, itemsIn, purchase } from '../support/dataimport.js'
import { collectionOf, readTiff } from '../support/imagery.js'
import { finished, fulfil, ORDERS, orderOf } from '../support/orders.js'
import { valueAt } from '../support/providers/mock-server.js'
import { unique, until } from '../support/server.js'
import { ok } from '../support/stac.js'
import { createCustomer, inSequence, recordDocuments, recordNextPage, recordViewtoken } from './scenario.js'

const ITEM_IDS = ['scene-0', 'scene-1', 'scene-2', 'scene-3']

/** An order that doubles the second band of four scenes, whose items do not list their bands. */
async function prepareOrder(site, fields) {
  const owner = await createCustomer(site)
  const scenes = ITEM_IDS.map((_, i) => ({ width: 2, bands: { a: [7, i + 1, 7, 10] } }))
  const type = await collectionOf(site, scenes, { owner })
  return { owner, request: orderOf(type, [{ bandmath: { b1: 'b2 * 2' } }], { ids: ITEM_IDS, ...fields }) }
}

async function expectDoubled(results, read) {
  const images = results
    .filter(({ name }) => name.endsWith('.tif'))
    .sort((a, b) => a.name.localeCompare(b.name))
  const values = []
  for (const image of images) values.push([...(await readTiff(await read(image))).samples])
  expect(values).toEqual(ITEM_IDS.map((_, i) => [2 * (i + 1), 20]))
}

const download =
  (site) =>
  async ({ location }) =>
    (await site.anonymous.get(location)).bytes

async function expectSuccess(owner, id, read) {
  const order = await finished(owner, id)
  expect(order).toMatchObject({ state: 'success', error_hints: [] })
  await expectDoubled(order._links.results, read)
}

const webhookAt = (site, path) => ({
  notifications: {
    webhook: { url: site.webhooks.url.replace('//', '//me:secret@') + path, per_order: true },
  },
})

async function expectOneWebhookCall(site, id) {
  const calls = () => site.webhooks.accepted.filter(({ order_id }) => order_id === id)
  await until(() => calls().length > 0)
  await expectDoubled(calls()[0].items, download(site))
  expect(calls()).toMatchObject([{ state: 'success', authorization: `Basic ${btoa('me:secret')}` }])
}

async function finishedOrders(site) {
  const { owner, request } = await prepareOrder(site, webhookAt(site, '/'))
  const [first, second] = [await fulfil(owner, request), await fulfil(owner, request)]
  await expectOneWebhookCall(site, first.id)
  return inSequence(
    await recordDocuments(owner, [ORDERS, `${ORDERS}/${first.id}`]),
    await recordNextPage(
      owner,
      `${ORDERS}?page_size=1`,
      ({ _links }) => _links.next,
      ({ orders }) => orders,
    ),
    // The links that the release signed, and then new ones.
    () => expectDoubled(first._links.results, download(site)),
    () => expectSuccess(owner, second.id, download(site)),
    () => expectOneWebhookCall(site, first.id),
  )
}

const unsentWebhook = (path) => async (site) => {
  const { owner, request } = await prepareOrder(site, webhookAt(site, path))
  const { id } = await fulfil(owner, request)
  await until(() => site.webhooks.attempts.some(({ order_id }) => order_id === id))
  return () => expectOneWebhookCall(site, id)
}

async function deliveringOrder(site) {
  const prefix = unique('out')
  const { owner, request } = await prepareOrder(site, {
    delivery: { amazon_s3: { bucket: 'remote', path_prefix: prefix } },
  })
  const held = site.proxy.hold(`^PUT .*/${prefix}/`, 1)
  const { id } = ok(await owner.post(ORDERS, request))
  await held()
  return () => expectSuccess(owner, id, ({ name }) => site.read(`s3://remote/${prefix}/${name}`))
}

/** A worker makes two parts at once. The first order has parts done, active and waiting; the second is queued. */
async function runningOrders(site) {
  const { owner, request } = await prepareOrder(site, webhookAt(site, '/'))
  const held = site.proxy.hold(`^PUT .*/${request.products[0].item_type}/scene-[1-3].*\\.tif`)
  const running = ok(await owner.post(ORDERS, request))
  await held(2)
  const queued = ok(await owner.post(ORDERS, request))
  return async () => {
    for (const { id } of [running, queued]) {
      await expectSuccess(owner, id, download(site))
      await expectOneWebhookCall(site, id)
    }
  }
}

const PS_SCENE = { itemType: 'PSScene', productBundle: 'analytic_udm2' }
const QUOTA = `${IMPORT}/accountquotas/PLANET_SCOPE`

async function createBuyer(site) {
  const owner = await createCustomer(site)
  ok(await site.admin.put(QUOTA, { accountId: owner.accountId, quotaSqkm: 100 }))
  return owner
}

/** Each product must have been bought once, charged once and catalogued. */
async function expectImported(site, owner, made, productIds) {
  const { collectionId, deliveryCounts } = await made.when(
    ({ status, deliveryCounts }) => status !== 'RUNNING' || deliveryCounts.DONE >= productIds.length,
  )
  expect(deliveryCounts).toEqual({ DONE: productIds.length })
  const items = await itemsIn(owner, collectionId)
  expect(items.map(({ properties }) => properties['import:product']).sort()).toEqual(productIds.toSorted())
  for (const id of productIds) expect(site.planet.ordersFor(id)).toHaveLength(1)
  // The area of interest is 120 m by 80 m.
  expect(ok(await owner.get(QUOTA)).quotaUsed).toBeCloseTo(0.0096 * productIds.length, 4)
  expect(await farmPixels(owner, `byoc-${collectionId}`, ['B1'])).toEqual(
    expectedPixels((x, y) => valueAt(x, y, 0)),
  )
}

async function createImportOrder(site, products = 1) {
  const owner = await createBuyer(site)
  const itemIds = Array.from({ length: products }, () => site.planet.add(unique('ps')))
  const order = await purchase(owner, 'order', inputOf('PLANET', { ...PS_SCENE, itemIds }))
  async function expectDone() {
    expect((await order.ended()).status).toBe('DONE')
    await expectImported(site, owner, order, itemIds)
  }
  return { ...order, owner, itemIds, expectDone }
}

async function expectArchive(owner, path) {
  await until(async () => ['DONE', 'FAILED'].includes(ok(await owner.get(`${path}/archive/status`)).status))
  const names = Object.keys(unzipSync((await owner.get(`${path}/archive`)).bytes))
  expect(names.sort()).toEqual(ok(await owner.get(`${path}/files`)).sort())
}

async function finishedImport(site) {
  const order = await createImportOrder(site, 2)
  await order.run()
  const { owner, path } = order
  const delivery = `${path}/deliveries/${(await order.deliveries())[0].id}`
  ok(await owner.post(`${delivery}/archive/create`))
  await expectArchive(owner, delivery)
  const [file] = ok(await owner.get(`${delivery}/files`))
  return inSequence(
    await recordDocuments(owner, [
      ...[`${IMPORT}/orders`, path, `${path}/deliveries`, QUOTA],
      ...['/files', `/files/${file}`, '/tiles', '/archive/status', '/archive'].map((end) => delivery + end),
    ]),
    await recordViewtoken(owner, `${path}/deliveries`),
    order.expectDone,
  )
}

async function unconfirmedImport(site) {
  const order = await createImportOrder(site)
  const documents = await recordDocuments(order.owner, [order.path, `${order.path}/deliveries`])
  return inSequence(documents, async () => ok(await order.confirm()), order.expectDone)
}

async function failedImport(site) {
  const owner = await createBuyer(site)
  const itemIds = [site.planet.add(unique('doomed'))]
  const order = await purchase(owner, 'order', inputOf('PLANET', { ...PS_SCENE, itemIds }))
  expect((await order.run()).status).toBe('FAILED')
  return recordDocuments(owner, [order.path, `${order.path}/deliveries`, QUOTA])
}

async function providerSearch(site) {
  const ids = [1, 2].map(() => site.planet.add(unique('ps'), { acquired: '2009-06-01T10:00:00.000Z' }))
  const timeRange = { from: '2009-01-01T00:00:00Z', to: '2009-12-31T00:00:00Z' }
  const input = inputOf('PLANET', { ...PS_SCENE, dataFilter: { timeRange } })
  const { links } = ok(await site.admin.post(`${IMPORT}/search?count=1`, input))
  return async () =>
    expect(ok(await site.admin.post(links.next, input)).features).toMatchObject([{ id: ids[1] }])
}

/** Each subscription has its own year of publication, so it finds only its own products. */
async function subscribe(site, year, to) {
  const owner = await createBuyer(site)
  const publish = () => site.planet.add(unique('ps'), { published: `${year}-06-01T00:00:00.000Z` })
  const productIds = [publish()]
  const dataFilter = { timeRange: { from: `${year}-01-01T00:00:00Z`, to } }
  const subscription = await purchase(owner, 'subscription', inputOf('PLANET', { ...PS_SCENE, dataFilter }))
  ok(await subscription.confirm())
  await subscription.when(({ deliveryCounts }) => deliveryCounts.DONE === 1)
  return { ...subscription, owner, publish, productIds }
}

async function completedSubscription(site) {
  const subscription = await subscribe(site, 2012, '2012-12-31T00:00:00Z')
  const { owner, path, productIds } = subscription
  expect((await subscription.ended()).status).toBe('COMPLETED')
  return inSequence(
    await recordDocuments(owner, [`${IMPORT}/subscriptions`, path, `${path}/deliveries`]),
    () => expectImported(site, owner, subscription, productIds),
  )
}

async function runningSubscription(site) {
  const subscription = await subscribe(site, 2025)
  return async () => {
    await expectImported(site, subscription.owner, subscription, [
      ...subscription.productIds,
      subscription.publish(),
    ])
    expect((await subscription.get()).status).toBe('RUNNING')
  }
}

async function archivingImport(site) {
  const order = await createImportOrder(site)
  await order.run()
  const [{ id }] = await order.deliveries()
  const held = site.proxy.hold(`^PUT .*${id}.*\\.zip`)
  ok(await order.owner.post(`${order.path}/deliveries/${id}/archive/create`))
  await held()
  return () => expectArchive(order.owner, `${order.path}/deliveries/${id}`)
}

async function downloadingImport(site) {
  const order = await createImportOrder(site)
  const [{ id }] = await order.deliveries()
  const held = site.proxy.hold(`^PUT .*${id}`, 1)
  ok(await order.confirm())
  await held()
  return order.expectDone
}

async function importAtProvider(site) {
  site.planet.paused = true
  const order = await createImportOrder(site)
  ok(await order.confirm())
  await until(() => site.planet.ordersFor(order.itemIds[0])[0]?.polls > 0)
  return order.expectDone
}

export const FINISHED_ORDERS = {
  'finished orders keep their download links and page markers': finishedOrders,
  'a finished data import keeps its deliveries, files and archive': finishedImport,
  'a failed data import reads the same': failedImport,
  'an unconfirmed data import can be confirmed': unconfirmedImport,
  "a provider's search continues from its page token": providerSearch,
  'a completed subscription reads the same': completedSubscription,
}

export const UNFINISHED_ORDERS = {
  'a running subscription delivers a new product, and the old one only once': runningSubscription,
  'an archive that was being written is finished': archivingImport,
  'a data import that was downloading finishes, and is bought once': downloadingImport,
  'a data import that was waiting for the provider finishes, and is bought once': importAtProvider,
  'a webhook call that was in progress is sent again': unsentWebhook('/hold'),
  'a webhook call that was waiting for a retry is sent': unsentWebhook('/fail'),
  'an order that was being delivered finishes': deliveringOrder,
  'running and queued orders finish and call their webhooks': runningOrders,
}
