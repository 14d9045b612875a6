import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { client } from '../support/client.js'
import { createDatabase, POSTGRES_URL, startSwath, temporaryFolder } from '../support/processes.js'
import { connect as clientsOf, until } from '../support/server.js'

/** A proxy to the database that the test can disconnect. */
async function relayTo(databaseUrl) {
  const { hostname, port } = new URL(databaseUrl)
  const sockets = new Set()
  const relay = { cut: false }
  const server = createServer((near) => {
    if (relay.cut) return near.destroy()
    const far = connect(Number(port), hostname)
    for (const socket of [near, far]) sockets.add(socket.on('error', () => {}))
    near.pipe(far).pipe(near)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return Object.assign(relay, {
    url: Object.assign(new URL(databaseUrl), { port: server.address().port }).href,
    close: () => server.close(),
    drop() {
      relay.cut = true
      for (const socket of sockets) socket.destroy()
    },
  })
}

describe.runIf(POSTGRES_URL)('three servers that start together on an empty PostgreSQL', () => {
  const held = {}

  beforeAll(async () => {
    held.database = await createDatabase()
    held.relay = await relayTo(held.database.url)
    const start = () =>
      startSwath(['serve', '--port', '0', '--data', temporaryFolder(), '--database-url', held.relay.url])
    held.servers = await Promise.all([start(), start(), start()])
    held.first = await clientsOf(held.servers[0].url)
  })
  afterAll(async () => {
    await Promise.all(held.servers.map((server) => server.stop()))
    held.relay.close()
    await held.database.drop()
  })

  test("accept each other's tokens, and share one rate limit", async () => {
    const { authorization } = await held.first.account({
      limits: [{ measure: 'requests', capacity: 40, periodSeconds: 86_400 }],
    })
    const replies = await Promise.all(
      Array.from({ length: 150 }, (_, i) =>
        client(held.servers[i % 3].url, authorization).get('/api/v1/account'),
      ),
    )
    const count = (status) => replies.filter((reply) => reply.status === status).length
    expect([count(200), count(429)]).toEqual([40, 110])
  })

  test('return 503 while the database is unavailable, and recover without a restart', async () => {
    const { admin, anonymous } = held.first
    held.relay.drop()
    expect((await anonymous.get('/healthz')).status).toBe(200)
    for (const reply of [
      await anonymous.get('/readyz'),
      await admin.get('/stac/search'),
      await admin.post('/stac/collections', { id: 'a' }),
    ]) {
      expect([reply.status, reply.headers.get('retry-after')]).toEqual([503, '1'])
    }
    held.relay.cut = false
    await until(async () => (await anonymous.get('/readyz')).status === 200)
    expect((await admin.post('/stac/collections', { id: 'a' })).status).toBe(201)
  })
})
