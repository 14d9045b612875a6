// Walks every route that the server describes. A new one fails here until support/belongings.ts knows it.
import fc from 'fast-check'
import { afterAll, describe, expect, test } from 'vitest'
import { belongingsOf } from '../support/belongings.js'
import { catalogAt, providersFile, sourceCollection } from '../support/dataimport.js'
import { collectionOf, errorOf, requestFor, script, valuesOf } from '../support/imagery.js'
import { oddValue, withOddValue } from '../support/odd-values.js'
import { fulfil, orderOf } from '../support/orders.js'
import { aimedRoutes } from '../support/routes.js'
import { deployment, sharedServer, unique } from '../support/server.js'
import { ok } from '../support/stac.js'

const shared = await sharedServer()
const own = await deployment()
const providers = providersFile({ stac: { source: catalogAt(shared.url) } })
const flags = ['--bucket', `local=${shared.folder}`, '--allow-host', '127.0.0.1', '--providers', providers]
const server = { ...(await own.serve(flags)), put: shared.put }
const held = []
afterAll(() => {
  for (const release of held) release()
  return own.close()
})

const owner = await server.account({ buckets: ['local'] })
const stranger = await server.account()
const families = await belongingsOf(server, owner, { source: await sourceCollection(shared), held })
const secrets = families.flatMap(({ ids = [] }) => ids)

const routes = await aimedRoutes(server, families)

function expectNothingIn(reply, { path, body }) {
  // A refusal may repeat what the caller sent, as may the links of an empty page.
  const sent = path + JSON.stringify(body)
  expect(secrets.filter((id) => reply.text.includes(id) && !sent.includes(id))).toEqual([])
  if (reply.status < 300) expect(reply.body?.features ?? []).toEqual([])
}

describe.each(routes)('$name', (route) => {
  const { method, path, body, addressed, aimed, open, forAdmin, report } = route

  test('gives a stranger nothing', async () => {
    const anonymous = await server.anonymous.send(method, path, body)
    if (!open) expect(anonymous.status).toBe(401)
    if (route.shared) return
    for (const reply of [await stranger.send(method, path, body), ...(open ? [anonymous] : [])]) {
      expectNothingIn(reply, route)
      if (addressed) expect([403, 404], reply.text).toContain(reply.status)
      else if (report) expect(reply.text).toContain(report)
      else if (method !== 'GET' && !open)
        expect([aimed, reply.text]).toEqual([
          true,
          expect.stringMatching(/not granted|no (BYOC )?collection|administrator|is taken/),
        ])
    }
    if (addressed) expect(path).not.toContain('{')
    // The same request works for its owner, so the refusals were not for a malformed one.
    if (addressed && method === 'GET')
      expect((await (forAdmin ? server.admin : owner).get(path)).status).toBe(200)
  })
})

test("an item's link and a warm cache do not open a bucket that was not granted", async () => {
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

test('a public collection can be searched and processed by others, but not changed', async () => {
  const id = await collectionOf(server, [{ bands: { a: [1, 2] } }], { owner, settings: { public: true } })
  expect(ok(await server.anonymous.get(`/stac/search?collections=${id}`)).features).toHaveLength(1)
  expect(await valuesOf(stranger, requestFor(id, script(['a'], '[s.a]')))).toEqual([1, 2])
  expect((await stranger.delete(`/stac/collections/${id}/items/scene-0`)).status).toBe(403)
  expect((await stranger.put(`/compute/ops/item-types/${id}`, {})).status).toBe(403)
})

// Generated bodies seldom pass validation. These are valid but for one value, so they reach the code behind it.
test.each(routes.filter(({ aimed, path }) => aimed && !path.includes('/catalog/')))(
  '$name answers a body with one odd value without a 5xx',
  ({ method, path, body }) =>
    fc.assert(
      fc.asyncProperty(fc.nat(), oddValue, async (...edit) => {
        const sent = JSON.stringify(withOddValue(body, ...edit))
        expect((await owner.send(method, path, sent)).status, sent).toBeLessThan(500)
      }),
      { numRuns: 15, endOnFailure: true },
    ),
)
