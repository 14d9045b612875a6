import { request } from 'node:http'
import { expect, onTestFinished, test } from 'vitest'
import {
  catalogAt,
  expectedPixels,
  farmPixels,
  IMPORT,
  inputOf,
  itemsIn,
  providersFile,
  purchase,
  sourceCollection,
} from '../../support/dataimport.js'
import { serve } from '../../support/loopback.js'
import { scene, valueAt } from '../../support/providers/mock-server.js'
import { deployment, sharedServer, until } from '../../support/server.js'
import { ok } from '../../support/stac.js'

/** Passes requests on to a server, but can leave downloads hanging after their first bytes. */
async function relayTo(target) {
  const relay = { stalling: false, stalled: 0 }
  const server = await serve((incoming, outgoing) => {
    const { method, headers, url } = incoming
    const onward = request(target + url, { method, headers }, (reply) => {
      outgoing.writeHead(reply.statusCode, reply.headers)
      if (!relay.stalling || !url.includes('/assets/')) return reply.pipe(outgoing)
      reply.once('data', (bytes) => outgoing.write(bytes.subarray(0, 100), () => relay.stalled++))
    })
    incoming.pipe(onward.on('error', () => outgoing.destroy()))
  })
  return Object.assign(relay, server)
}

test('a subscription gets a late item once, although its worker is killed in mid-download', async () => {
  const source = await sharedServer()
  const relay = await relayTo(source.url)
  const own = await deployment()
  onTestFinished(() => own.close().then(relay.close))
  const settings = providersFile({ subscriptionPollSeconds: 0.1, stac: { second: catalogAt(relay.url) } })
  const flags = ['--providers', settings, '--allow-host', '127.0.0.1']
  const collection = await sourceCollection(source)
  await collection.publish('first', { properties: { datetime: '2024-06-10T10:00:00Z' } })

  const before = await own.serve(flags)
  const dataFilter = { timeRange: { from: '2024-01-01T00:00:00Z' } }
  const subscription = await purchase(
    before.admin,
    'subscription',
    inputOf('STAC', { collection: collection.id, dataFilter }),
  )
  const { collectionId } = ok(await subscription.confirm())
  await subscription.when(({ deliveryCounts }) => deliveryCounts.DONE === 1)

  // Sensed before the item that has already arrived, and so behind any high-water mark.
  relay.stalling = true
  const files = { red: scene({ nodata: 0, value: (x, y) => valueAt(x, y, 2) }) }
  await collection.publish('late', { files, properties: { datetime: '2024-06-01T10:00:00Z' } })
  await until(() => relay.stalled > 0)
  expect((await subscription.get()).deliveryCounts).toEqual({ DONE: 1, WAITING: 1 })
  await before.stop('SIGKILL')
  relay.stalling = false

  const { admin } = await own.serve(flags)
  const current = async () => ok(await admin.get(subscription.path))
  await until(async () => (await current()).deliveryCounts.DONE === 2)
  const done = new Date().toISOString()
  await until(async () => (await current()).lastSearched > done)

  const { status, deliveryCounts, sqkm } = await current()
  expect([status, deliveryCounts]).toEqual(['RUNNING', { DONE: 2 }])
  const items = await itemsIn(admin, collectionId)
  expect(items.map(({ properties }) => properties['import:product']).sort()).toEqual(['first', 'late'])
  expect(ok(await admin.get(`${IMPORT}/accountquotas/STAC_second`))).toMatchObject({
    quotaSqkm: null,
    quotaUsed: 2 * sqkm,
  })
  const earliest = [{ type: `byoc-${collectionId}`, dataFilter: { mosaickingOrder: 'leastRecent' } }]
  expect(await farmPixels(admin, earliest, ['red'])).toEqual(expectedPixels((x, y) => valueAt(x, y, 2)))
}, 240_000)
