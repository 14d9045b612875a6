// A separate server that has a mock for every provider.
import { expect } from 'vitest'
import { catalogAt, IMPORT, inputOf, itemsIn, providersFile, purchase } from '../dataimport.js'
import { deployment, sharedServer } from '../server.js'
import { ok } from '../stac.js'
import { AIRBUS_KEY, startAirbusMock } from './airbus.js'
import { MAXAR_LOGIN, MAXAR_STATUSES, startMaxarMock } from './maxar.js'
import { PLANET_KEYS, startPlanetMock } from './planet.js'

export const PS_SCENE = { itemType: 'PSScene', productBundle: 'analytic_udm2' }
export const fromPlanet = (...itemIds) => inputOf('PLANET', { ...PS_SCENE, itemIds })
export const fromAirbus = (...ids) =>
  inputOf('AIRBUS', { constellation: 'PHR', products: ids.map((id) => ({ id })) })
export const fromMaxar = (...selectedImages) => inputOf('MAXAR', { productBands: '4BB', selectedImages })
export const fromCatalog = (collection, data) =>
  inputOf('STAC', { catalog: 'second', collection: collection.id, ...data })
export const year = (year) => ({ from: `${year}-01-01T00:00:00Z`, to: `${year}-12-31T00:00:00Z` })
export const PLACING = { planet: /^POST .*orders\/v2$/, airbus: /^POST .*orders$/, maxar: /order$/ }

export async function startProviderServer() {
  const source = await sharedServer()
  const [planet, airbus, maxar] = await Promise.all([
    startPlanetMock(),
    startAirbusMock(),
    startMaxarMock(source.s3),
  ])
  // One of our own mocks, under a name that the server is not allowed to call.
  const unlisted = planet.url.replace('127.0.0.1', 'localhost')
  const settings = providersFile({
    orderPollSeconds: 0.05,
    subscriptionPollSeconds: 0.2,
    stac: { second: catalogAt(source.url), unlisted: { url: `${unlisted}/unlisted` } },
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
  const own = await deployment()
  const flags = ['--providers', settings, '--allow-host', '127.0.0.1', '--s3-endpoint', source.s3Endpoint]
  const server = await own.serve([...flags, '--bucket', 'drop=s3://imagery/maxar', '--log-level', 'debug'], {
    quiet: true,
  })

  const setQuota = async ({ accountId }, dataset, quotaSqkm) =>
    ok(await server.admin.put(`${IMPORT}/accountquotas/${dataset}`, { accountId, quotaSqkm }))

  async function customer(quotas = {}) {
    const account = await server.account()
    for (const [dataset, quotaSqkm] of Object.entries(quotas)) await setQuota(account, dataset, quotaSqkm)
    return account
  }

  async function close() {
    await own.close()
    for (const mock of [planet, airbus, maxar]) mock.close()
  }

  const user = await customer({ AIRBUS_PLEIADES: 100, MAXAR_WORLDVIEW: 100, PLANET_SCOPE: 100 })
  return { unlisted, source, planet, airbus, maxar, server, user, customer, setQuota, close }
}

export const used = async (account, dataset) =>
  ok(await account.get(`${IMPORT}/accountquotas/${dataset}`)).quotaUsed

/** Runs an order for one product, and checks that the catalog has it. */
export async function delivered(user, input, productId) {
  const order = await purchase(user, 'order', input)
  const { status, errorMessage, collectionId } = await order.run()
  expect({ status, errorMessage }).toEqual({ status: 'DONE' })
  const items = await itemsIn(user, collectionId)
  expect(items.map(({ properties }) => properties['import:product'])).toEqual([productId])
  return { order, type: `byoc-${collectionId}`, item: items[0] }
}
