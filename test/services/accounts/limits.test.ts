import { once } from 'node:events'
import { serve } from '@hono/node-server'
import { afterAll, expect, test } from 'vitest'
import { z } from 'zod'
import { logIn, client as newClient } from '../../support/client.js'
import { built, openTestDatabase } from '../../support/in-process.js'
import { ADMIN } from '../../support/processes.js'
import { connect } from '../../support/server.js'

const { createApp, route, SENTINEL_HUB, STANDARD } = await built('platform/http/index')
const { createAccounts } = await built('services/accounts/index')
const { Keyring } = await built('platform/keyring')
const { badRequest } = await built('errors')

// The real access control, routes and database, with a clock that the test controls.
let now = Date.parse('2024-05-01T12:00:00Z')
const { database, log, close } = await openTestDatabase()
const accounts = await createAccounts(
  { database, storage: { buckets: [] }, keyring: new Keyring('key') },
  { admin: ADMIN, tokenSeconds: 10 * 86_400, anonymousRequestsPerMinute: 3, now: () => now },
)
const work = route('GET', '/work', {
  summary: 'Costs units',
  access: 'anyone',
  query: z.object({ units: z.coerce.number().default(0), fail: z.string().optional() }),
  async handle({ query, spend }) {
    await spend(query.units)
    if (query.fail) throw badRequest('failed')
    return {}
  },
})
const apis = [
  ...accounts.apis,
  { name: 'Hub', prefixes: ['/hub'], errorFormat: SENTINEL_HUB, routes: [work] },
  { name: 'Other', prefixes: ['/other'], errorFormat: STANDARD, routes: [work] },
]
const app = createApp({ apis, accessControl: accounts.accessControl, log, observe() {}, trustProxy: false })
const listener = serve({ fetch: app.fetch, hostname: '127.0.0.1', port: 0 })
await once(listener, 'listening')
const url = `http://127.0.0.1:${listener.address().port}`
const server = await connect(url)
afterAll(async () => {
  listener.close()
  await accounts.close()
  await close()
})

const perMinute = (measure, capacity) => ({ measure, capacity, periodSeconds: 60 })
const burst = (caller, count, units = 0) =>
  Promise.all(Array.from({ length: count }, () => caller.get(`/hub/work?units=${units}`)))
const passed = async (...args) => (await burst(...args)).filter(({ status }) => status === 200).length

test('under 100 requests and 100 units a minute, 50 of 100 requests of 2 units pass', async () => {
  const account = await server.account({ limits: [perMinute('requests', 100), perMinute('units', 100)] })
  const replies = await burst(account, 100, 2)
  const refused = replies.filter(({ status }) => status !== 200)
  expect(refused).toHaveLength(50)
  for (const { body, headers } of refused) {
    expect(body.error).toMatchObject({
      status: 429,
      reason: 'Too Many Requests',
      message: 'You have exceeded your rate limit',
    })
    expect(headers.get('retry-after')).toBe('1200')
  }
  expect((await account.get('/other/work?units=2')).headers.get('retry-after')).toBe('2')
  now += 1199
  expect(await passed(account, 1, 2)).toBe(0)
  now += 1
  expect(await passed(account, 3, 2)).toBe(1)
})

test('an allowance refills evenly and never exceeds its capacity', async () => {
  const account = await server.account({ limits: [perMinute('requests', 10)] })
  now += 3_600_000
  expect(await passed(account, 15)).toBe(10)
  now += 18_000
  expect(await passed(account, 15)).toBe(3)
})

test('every policy must hold, and a total never refills', async () => {
  const account = await server.account({ limits: [perMinute('units', 4), { measure: 'units', capacity: 6 }] })
  expect(await passed(account, 9, 1)).toBe(4)
  now += 3_600_000
  expect(await passed(account, 9, 1)).toBe(2)
  expect((await account.get('/hub/work?units=1')).body.error.message).toContain('0 left in total')
})

test('only successes are charged, responses report the remaining allowance, and usage is kept by day', async () => {
  const account = await server.account({ limits: [perMinute('requests', 10), perMinute('units', 10)] })
  const failed = await account.get('/hub/work?units=4&fail=1')
  expect(failed.headers.get('x-processingunits-spent')).toBeNull()
  expect(Object.fromEntries((await account.get('/hub/work?units=2.5')).headers)).toMatchObject({
    'x-processingunits-spent': '2.5',
    'x-processingunits-remaining': '7.5',
    'x-ratelimit-remaining': '8',
  })
  now += 86_400_000
  await burst(account, 2, 1)
  expect((await server.admin.get(`/api/v1/accounts/${account.accountId}/usage`)).body.data).toEqual([
    { day: '2024-05-01', requests: 1, units: 2.5 },
    { day: '2024-05-02', requests: 2, units: 2 },
  ])
})

test('callers without a token have a limit of their own, and the administrator has none', async () => {
  expect(await passed(newClient(url), 5)).toBe(3)
  expect(await passed(server.admin, 20, 1e6)).toBe(20)
})

test('a token expires', async () => {
  const account = await server.account()
  now += 10 * 86_400_000 + 1000
  expect((await account.get('/hub/work')).status).toBe(401)
  expect((await (await logIn(url, account)).get('/hub/work')).status).toBe(200)
})
