// Walks every route that the server describes. A new one fails here until support/owned-resources.ts knows it.
import { basename } from 'node:path'
import fc from 'fast-check'
import { afterAll, describe, expect, test } from 'vitest'
import { processRequest, tilesBox, V2, v2Request } from '../support/batch.js'
import { byocCollection } from '../support/byoc.js'
import { catalogAt, providersFile, sourceCollection } from '../support/dataimport.js'
import { edgeValue, withEdgeValue } from '../support/edge-values.js'
import { collectionOf, errorOf, requestFor, script, valuesOf } from '../support/imagery.js'
import { fulfil, orderOf } from '../support/orders.js'
import { createOwnedResources } from '../support/owned-resources.js'
import { temporaryFolder } from '../support/processes.js'
import { routeRequests } from '../support/routes.js'
import { deployment, sharedServer, unique } from '../support/server.js'
import { ok } from '../support/stac.js'

const shared = await sharedServer()
const own = await deployment()
const providers = providersFile({ stac: { source: catalogAt(shared.url) } })
const folder = temporaryFolder()
const flags = ['--bucket', `local=${shared.folder}`, '--allow-host', '127.0.0.1', '--providers', providers]
const server = { ...(await own.serve([folder, ...flags])), put: shared.put }
const held = []
afterAll(() => {
  for (const release of held) release()
  return own.close()
})

const owner = await server.account({ buckets: ['local'] })
const stranger = await server.account()
/** Shares the owner's bucket, so a missing grant cannot hide a missing check of ownership. */
const neighbour = await server.account({ buckets: ['local'] })
const families = await createOwnedResources(server, owner, { source: await sourceCollection(shared), held })
families.push({ under: /^\/api\/v1\/folders/, params: { folder: basename(folder) }, forAdmin: true })
const secrets = families.flatMap(({ ids = [] }) => ids)

const routes = await routeRequests(server, families)

function expectNothingIn(reply, { path, body }) {
  // An error response may repeat what the caller sent, and so may the links of an empty page.
  const sent = path + JSON.stringify(body)
  expect(secrets.filter((id) => reply.text.includes(id) && !sent.includes(id))).toEqual([])
  if (reply.status < 300) expect(reply.body?.features ?? []).toEqual([])
}

describe.each(routes)('$name', (route) => {
  const { method, path, body, addressed, hasBody, open, forAdmin, report } = route

  test('reveals nothing to another account', async () => {
    const anonymous = await server.anonymous.send(method, path, body)
    if (!open) expect(anonymous.status).toBe(401)
    if (route.shared) return
    for (const reply of [await stranger.send(method, path, body), ...(open ? [anonymous] : [])]) {
      expectNothingIn(reply, route)
      if (addressed) expect([403, 404], reply.text).toContain(reply.status)
      else if (report) expect(reply.text).toContain(report)
      else if (method !== 'GET' && !open)
        expect([hasBody, reply.text]).toEqual([
          true,
          expect.stringMatching(/not granted|no (BYOC )?collection|administrator|already exists/),
        ])
    }
    const namesSecret = secrets.some((id) => JSON.stringify(body ?? '').includes(id))
    if ((addressed || namesSecret) && !route.byGrant) {
      const reply = await neighbour.send(method, path, body)
      expectNothingIn(reply, route)
      if (addressed) expect([403, 404], reply.text).toContain(reply.status)
      else if (!open)
        expect(reply.text).toEqual(
          report
            ? expect.stringContaining(report)
            : expect.stringMatching(/no (BYOC )?collection|already exists/),
        )
    }
    if (addressed) expect(path).not.toContain('{')
    // The same request works for its owner, so it was not rejected for being malformed.
    if (addressed && method === 'GET')
      expect((await (forAdmin ? server.admin : owner).get(path)).status).toBe(200)
  })
})

test("an item's link and a warm cache give no access to a bucket that was not granted", async () => {
  const owned = await collectionOf(server, [{ bands: { a: [1, 2] } }], { owner })
  const request = (type) => requestFor(type, script(['a'], '[s.a]'))
  expect(await valuesOf(owner, request(owned))).toEqual([1, 2])

  const id = unique('copy')
  const original = ok(await owner.get(`/stac/collections/${owned}/items/scene-0`))
  ok(await stranger.post('/stac/collections', { id }))
  const assets = { a: { href: `s3://local/${owned}/0/a.tif`, type: 'image/tiff' } }
  ok(await stranger.post(`/stac/collections/${id}/items`, { ...original, collection: id, assets }))
  expect((await errorOf(stranger, request(id))).message).toContain('not granted')
  expect((await stranger.get(`/stac/collections/${id}/items/scene-0/assets/a/a.tif`)).status).toBe(403)
  expect((await fulfil(stranger, orderOf(id))).error_hints).toEqual([expect.stringContaining('not granted')])
})

test("a request on the caller's own resource cannot name another account's collection", async () => {
  const [mine, theirs] = [
    await byocCollection(server, { owner: neighbour }),
    await byocCollection(server, { owner }),
  ]
  for (const [from, to] of [
    [mine, theirs],
    [theirs, mine],
  ])
    expect((await neighbour.post(`${from.path}/copyTiles?toCollection=${to.id}`)).status).toBe(404)

  const scenes = await collectionOf(server, [{ bands: { A: [1, 2] } }], { owner: neighbour })
  const output = { cogOutput: true, collectionId: theirs.id }
  const batch = await neighbour.post(V2, v2Request(processRequest(scenes, tilesBox(1)), output))
  expect([batch.status, batch.text]).toEqual([400, expect.stringMatching(/no byoc collection/i)])

  const layer = { title: 'Mine', collection: scenes, evalscript: 'return [1]' }
  const { id } = ok(await neighbour.post('/api/v1/layers', layer))
  const moved = await neighbour.put(`/api/v1/layers/${id}`, { ...layer, collection: theirs.type })
  expect([moved.status, moved.text]).toEqual([400, expect.stringContaining('no collection')])
})

test('a public collection can be searched and processed by others, but not changed', async () => {
  const id = await collectionOf(server, [{ bands: { a: [1, 2] } }], { owner, settings: { public: true } })
  expect(ok(await server.anonymous.get(`/stac/search?collections=${id}`)).features).toHaveLength(1)
  expect(await valuesOf(stranger, requestFor(id, script(['a'], '[s.a]')))).toEqual([1, 2])
  expect((await stranger.delete(`/stac/collections/${id}/items/scene-0`)).status).toBe(403)
  expect((await stranger.put(`/compute/ops/item-types/${id}`, {})).status).toBe(403)
})

// Generated bodies seldom pass validation. These are valid but for one value, so they reach the code behind it.
test.each(routes.filter(({ hasBody, path }) => hasBody && !path.includes('/catalog/')))(
  '$name returns no 5xx for a body with one edge value',
  async ({ method, path, body, forAdmin }) => {
    // The administrator's changes go to a spare account, so that the owner keeps its grants and limits.
    const target = forAdmin ? path.replace(owner.accountId, (await server.account()).accountId) : path
    const send = (sent) => (forAdmin ? server.admin : owner).send(method, target, JSON.stringify(sent))
    await fc.assert(
      fc.asyncProperty(fc.nat(), edgeValue, async (...edit) => {
        const sent = withEdgeValue(body.name ? { ...body, name: unique('name') } : body, ...edit)
        expect((await send(sent)).status, JSON.stringify(sent)).toBeLessThan(500)
      }),
      { numRuns: 15, endOnFailure: true },
    )
    // The values were not all stopped by an access check.
    const unchanged = await send(body)
    expect([401, 403, 404], unchanged.text).not.toContain(unchanged.status)
  },
)
