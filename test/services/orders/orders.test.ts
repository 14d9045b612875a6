import { createHash } from 'node:crypto'
import { readdirSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { json } from 'node:stream/consumers'
import { unzipSync } from 'fflate'
import { describe, expect, onTestFinished, test } from 'vitest'
import { Keyring } from '../../../src/platform/keyring.js'
import { collectionOf } from '../../support/imagery.js'
import { runSql } from '../../support/in-process.js'
import { serveForTest, serveHeld } from '../../support/loopback.js'
import { finished, fulfil, ORDERS, orderOf, refusalOf } from '../../support/orders.js'
import { startOwnS3 } from '../../support/own-s3.js'
import { deployment, sharedServer, unique, until } from '../../support/server.js'
import { ok } from '../../support/stac.js'

const server = await sharedServer()
const owner = await server.account({ buckets: ['local', 'remote'] })
const twoScenes = () => collectionOf(server, [{ bands: { a: [1, 2] } }, { bands: { a: [3, 4] } }], { owner })
const type = await twoScenes()
const ids = ['scene-0', 'scene-1']

function expectManifest(files) {
  const listed = JSON.parse(Buffer.from(files['manifest.json'])).files
  expect([...listed.map(({ path }) => path), 'manifest.json'].sort()).toEqual(Object.keys(files).sort())
  for (const { path, size, digests } of listed) {
    const digest = (name) => createHash(name).update(files[path]).digest('hex')
    expect({ size, ...digests }).toEqual({
      size: files[path].length,
      md5: digest('md5'),
      sha256: digest('sha256'),
    })
  }
  return listed
}

function filesIn(folder) {
  const paths = readdirSync(folder, { recursive: true }).filter((path) => path.includes('.'))
  return Object.fromEntries(paths.map((path) => [path, readFileSync(join(folder, path))]))
}

test('an order with no tools delivers the files as they are, with true digests', async () => {
  const order = await fulfil(owner, orderOf(type, [], { ids }))
  expect(order).toMatchObject({ state: 'success', source_type: 'scenes', error_hints: [] })
  expect(order.files[`${type}/scene-1_a.tif`]).toEqual(readFileSync(join(server.folder, type, '1/a.tif')))
  expect(expectManifest(order.files)[0].annotations).toEqual({
    'planet/item_id': 'scene-0',
    'planet/item_type': type,
    'planet/asset_type': 'a',
    'planet/bundle_type': 'all',
  })
})

test('a link needs no login, takes a Range, and expires', async () => {
  const { location, expires_at } = (await fulfil(owner, orderOf(type)))._links.results[0]
  const part = await server.anonymous.get(location, { range: 'bytes=0-1' })
  expect([part.status, part.text]).toEqual([206, 'II'])
  expect(Date.parse(expires_at) - Date.now()).toBeCloseTo(86_400_000, -6)
  const keyring = new Keyring('test-secret-key')
  const [base, token] = location.split('=')
  const old = await server.anonymous.get(
    `${base}=${keyring.seal({ ...keyring.unseal(token), expires: Date.now() - 1 })}`,
  )
  expect([old.status, old.body.message]).toEqual([404, expect.stringContaining('has expired')])
  expect((await server.anonymous.get(`${base}=x${token}`)).status).toBe(404)
})

test('an unreadable item fails a full order, and is left out of a partial one', async () => {
  const broken = await twoScenes()
  rmSync(join(server.folder, broken, '1/a.tif'))
  const full = await fulfil(owner, orderOf(broken, [], { ids }))
  expect(full).toMatchObject({
    state: 'failed',
    files: {},
    error_hints: [expect.stringMatching(/^scene-1: .*1\/a.tif/)],
  })
  const partial = await fulfil(owner, orderOf(broken, [], { ids: [...ids, 'absent'], order_type: 'partial' }))
  expect([partial.state, partial.error_hints.length]).toEqual(['partial', 2])
  expect(partial.names).toEqual(['scene-0_a.tif', 'scene-0_metadata.json', 'manifest.json'])
})

test("a bad order is refused in Planet's shape, with the field named", async () => {
  const { status, body } = await owner.post(ORDERS, orderOf(type, [], { ids: ['absent'] }))
  expect([status, body.general.length]).toEqual([400, 1])
  expect(body.field).toEqual({
    Products: [{ message: `products[0].item_ids: ${type} has no item "absent".` }],
  })
  expect((await owner.post(ORDERS, { products: [] })).body.field.Details[0].message).toContain(
    'name: is required',
  )
  expect(await refusalOf(owner, orderOf(type, [], { bundle: 'visual' }))).toContain(
    'has no bundle "visual". It has: all',
  )
  expect(await refusalOf(await server.account(), orderOf(type))).toContain('there is no collection or alias')
})

describe('archives', () => {
  test('one for each item', async () => {
    const order = await fulfil(owner, orderOf(type, [], { ids, delivery: { archive_type: 'zip' } }))
    expect(order.names).toEqual([`scene-0_${type}_all.zip`, `scene-1_${type}_all.zip`, 'manifest.json'])
    expectManifest(order.files)
    expect(expectManifest(unzipSync(order.files[order.names[1]]))).toHaveLength(2)
  })

  test.each([
    ['Field 7', /^Field 7_[\da-f-]{36}\.zip$/],
    ['../../up/"x"\r\n', /^[\w.-]+\.zip$/],
    ['ž'.repeat(300), /^ž{60}-[\da-f]{8}\.zip$/],
  ])('one for the order named %#, inside its folder', async (name, pattern) => {
    const delivery = {
      archive_type: 'zip',
      single_archive: true,
      archive_filename: '{{name}}_{{order_id}}.zip',
    }
    const order = await fulfil(owner, orderOf(type, [], { ids, name, delivery }))
    expect(Object.keys(order.files)).toEqual([expect.stringMatching(pattern), 'manifest.json'])
    expect(expectManifest(unzipSync(order.files[order.names[0]]))).toHaveLength(4)
  })
})

test("an item's id cannot leave the order's folder", async () => {
  const hostile = await collectionOf(
    server,
    [
      { id: '../../a/b', bands: { a: [1] } },
      { id: '.._.._a_b', bands: { a: [2] } },
    ],
    { owner },
  )
  const order = await fulfil(owner, orderOf(hostile, [], { ids: ['../../a/b', '.._.._a_b'] }))
  expect(Object.keys(order.files).map((path) => path.split('/').length)).toEqual([2, 2, 2, 2, 1])
})

describe('delivery', () => {
  test('to a bucket that the account may write to', async () => {
    const prefix = unique('out')
    const request = orderOf(type, [], {
      delivery: { amazon_s3: { bucket: 'local', path_prefix: `/${prefix}` } },
    })
    const order = await fulfil(owner, request)
    expect(order._links.results[0]).toEqual({
      name: `${order.id}/${type}/scene-0_a.tif`,
      delivery: 'success',
    })
    expect(expectManifest(filesIn(join(server.folder, prefix, order.id)))).toHaveLength(2)
    expect(await refusalOf(await server.account({ buckets: [{ bucket: 'local' }] }), request)).toContain(
      'delivery: The bucket "local" is read-only',
    )
    request.delivery.amazon_s3.path_prefix = '../up'
    expect(await refusalOf(owner, request)).toContain('may not contain ".."')
  })

  test("to the caller's own S3, whose keys are never shown", async () => {
    const own = await startOwnS3()
    const s3 = {
      endpoint: own.endpoint,
      bucket: 'own',
      region: 'eu-1',
      access_key_id: 'AKIA1',
      secret_access_key: 'hush',
    }
    const order = await fulfil(owner, orderOf(type, [], { delivery: { s3_compatible: s3 } }))
    expect(JSON.parse(await own.read(`${order.id}/manifest.json`)).files).toHaveLength(2)
    expect(own.writers()).toEqual(['AKIA1 eu-1'])
    expect(JSON.stringify([order, (await owner.get(ORDERS)).body])).not.toMatch(/hush|AKIA1/)
    const missing = await fulfil(
      owner,
      orderOf(type, [], { delivery: { s3_compatible: { ...s3, bucket: 'absent' } } }),
    )
    expect(missing).toMatchObject({
      state: 'failed',
      error_hints: [expect.stringContaining('does not exist')],
    })
  })
})

describe('webhooks', () => {
  test.each([
    [false, [2, 3]],
    [true, [5]],
  ])(
    'with per_order %s are called with credentials, and again after a failure',
    async (per_order, counts) => {
      const calls = []
      let failures = 1
      const { host } = await serveForTest(async (request, response) => {
        const body = await json(request)
        if (failures-- <= 0) calls.push({ ...body, authorization: request.headers.authorization })
        response.writeHead(failures < 0 ? 200 : 503).end()
      })
      const webhook = { url: `http://me:p%40ss@${host}/hook`, per_order }
      const order = await fulfil(owner, orderOf(type, [], { ids, notifications: { webhook } }))
      expect(order.notifications.webhook.url).toBe(`http://${host}/hook`)
      await until(() => calls.length === counts.length)
      expect(calls.map(({ items }) => items.length).sort()).toEqual(counts)
      expect(calls[0]).toMatchObject({ order_id: order.id, authorization: `Basic ${btoa('me:p@ss')}` })
      expect((await server.anonymous.get(calls[0].items[0].location)).status).toBe(200)
    },
  )

  test('on a host that is not allowed are refused', async () => {
    let calls = 0
    const host = (await serveForTest((_, response) => response.end(String(++calls)))).host.replace(
      '127.0.0.1',
      'localhost',
    )
    const message = await refusalOf(
      owner,
      orderOf(type, [], { notifications: { webhook: { url: `http://${host}/` } } }),
    )
    expect([message, calls]).toEqual([expect.stringMatching(/^notifications.webhook.url: .*--allow-host/), 0])
  })
})

test('orders are listed, filtered, sorted and paged, by API key too', async () => {
  const account = await server.account({ buckets: ['local'] })
  const own = await collectionOf(server, [{ bands: { a: [1] } }], { owner: account })
  for (const name of ['b', 'a 100%', 'c', 'b']) await fulfil(account, orderOf(own, [], { name }))
  const { apiKey } = ok(
    await server.admin.post(`/api/v1/accounts/${account.accountId}/credentials`, { kind: 'key' }),
  )
  async function names(query) {
    const found = []
    for (let link = `${ORDERS}?page_size=1&${query}`; link; ) {
      const page = ok(await server.anonymous.get(link, { authorization: `api-key ${apiKey}` }))
      found.push(...page.orders.map(({ name }) => name))
      link = page._links.next
    }
    return found.join()
  }
  expect(await names('')).toBe('b,c,a 100%,b')
  expect(await names('sort_by=name DESC,created_on')).toBe('c,b,b,a 100%')
  expect(await names('name=b&state=success&source_type=all')).toBe('b,b')
  expect(await names('name__contains=%25')).toBe('a 100%')
  expect(await names('created_on=../2020-01-01T00:00:00Z')).toBe('')
  expect(await names(`user_id=${owner.accountId}`)).toBe('')
})

/** An item with a sidecar that the test serves, and holds back until `release`. Only a running order asks for it. */
async function holdSidecar(client, collection) {
  const held = await serveHeld(() => 'rpc')
  ok(
    await client.patch(`/stac/collections/${collection}/items/scene-0`, {
      assets: { rpc: { href: `${held.url}/rpc.txt` } },
    }),
  )
  return held
}

test('a running order can be cancelled, alone or in bulk, and a finished one cannot', async () => {
  const account = await server.account({ buckets: ['local'] })
  const slow = await collectionOf(server, [{ bands: { a: [1] } }], { owner: account })
  const done = await fulfil(account, orderOf(slow))
  const held = await holdSidecar(account, slow)
  const placed = []
  for (let i = 0; i < 3; i++) placed.push(ok(await account.post(ORDERS, orderOf(slow))).id)
  await until(() => held.requests.length > 0)
  const { user } = ok(await account.get('/compute/ops/stats/orders/v2'))
  expect([user.queued_orders + user.running_orders, user.running_orders > 0]).toEqual([3, true])

  expect(ok(await account.put(`${ORDERS}/${placed[0]}`)).state).toBe('cancelled')
  const bulk = async (body) => ok(await account.post('/compute/ops/bulk/orders/v2/cancel', body)).result
  expect(await bulk({ order_ids: [placed[1], done.id] })).toEqual({
    succeeded: { count: 1 },
    failed: {
      count: 1,
      failures: [{ order_id: done.id, message: expect.stringContaining('state success') }],
    },
  })
  expect((await bulk({})).succeeded.count).toBe(1)
  held.release()
  expect((await account.put(`${ORDERS}/${done.id}`)).status).toBe(409)
  await fulfil(account, orderOf(slow))
  for (const id of placed) expect((await finished(account, id)).state).toBe('cancelled')
})

test('an order survives kill -9, and no partial file is delivered', async () => {
  const own = await deployment()
  onTestFinished(() => own.close())
  const flags = ['--bucket', `local=${server.folder}`, '--allow-host', '127.0.0.1']
  const first = await own.serve(flags)
  const slow = await collectionOf({ ...first, put: server.put }, [{ bands: { a: [1, 2] } }])
  const held = await holdSidecar(first.admin, slow)
  const prefix = unique('out')
  const delivery = { amazon_s3: { bucket: 'local', path_prefix: prefix } }
  const { id } = ok(
    await first.admin.post(ORDERS, orderOf(slow, [{ bandmath: { b1: 'b1 * 2' } }], { delivery })),
  )
  await until(() => held.requests.length > 0)
  await first.stop('SIGKILL')
  expect(readdirSync(server.folder)).not.toContain(prefix)

  held.release()
  const order = await finished((await own.serve(flags)).admin, id)
  expect(order.state).toBe('success')
  expect(expectManifest(filesIn(join(server.folder, prefix, id)))).toHaveLength(3)
})

test("an order's files go when it expires, and its record stays", async () => {
  const own = await deployment()
  onTestFinished(() => own.close())
  const flags = ['--bucket', `local=${server.folder}`]
  const first = await own.serve(flags)
  const scenes = await collectionOf({ ...first, put: server.put }, [{ bands: { a: [1, 2] } }])
  const [old, recent] = [
    await fulfil(first.admin, orderOf(scenes)),
    await fulfil(first.admin, orderOf(scenes)),
  ]
  const hasFiles = ({ id }) =>
    readdirSync(own.data, { recursive: true }).some((path) => path.includes(id) && path.endsWith('.tif'))
  expect([old, recent].map(hasFiles)).toEqual([true, true])
  await first.stop()
  await runSql(own, 'update orders set expires = now() where id = $1', [old.id])

  const { admin } = await own.serve(flags)
  await until(async () => !(await finished(admin, old.id))._links.results?.length)
  expect([old, recent].map(hasFiles)).toEqual([false, true])
  expect((await finished(admin, old.id)).state).toBe('success')
})
