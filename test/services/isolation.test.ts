// Walks every route that the server describes. A new one fails here until support/belongings.ts knows it.
import { describe, expect, test } from 'vitest'
import { belongingsOf } from '../support/belongings.js'
import { collectionOf, errorOf, requestFor, script, valuesOf } from '../support/imagery.js'
import { fulfil, orderOf } from '../support/orders.js'
import { sharedServer, unique } from '../support/server.js'
import { ok } from '../support/stac.js'

const server = await sharedServer()
const owner = await server.account({ buckets: ['local'] })
const stranger = await server.account()
const families = await belongingsOf(server, owner)
const secrets = families.flatMap(({ ids = [] }) => ids)

/** These hold nothing of any account's. */
const IMPERSONAL = /^\/(oauth\/token|healthz|readyz|openapi\.json|docs.*)$/

const routes = Object.entries(ok(await server.anonymous.get('/openapi.json')).paths)
  .filter(([template]) => !IMPERSONAL.test(template))
  .flatMap(([template, operations]) =>
    Object.entries(operations).map(([method, operation]) => aim(method.toUpperCase(), template, operation)),
  )

function aim(method, template, { security, requestBody }) {
  const family = families.find(({ under }) => under.test(template)) ?? {}
  const matches = (key) => key.startsWith(`${method} `) && template.endsWith(key.slice(method.length + 1))
  const entry = (table = {}) => Object.entries(table).find(([key]) => matches(key))?.[1]
  const params = { ...family.params, ...entry(family.paramsAt) }
  const query = entry(family.queries)
  return {
    name: `${method} ${template}`,
    method,
    path: template.replace(/{(\w+)}/g, (field, name) => params[name] ?? field) + (query ? `?${query}` : ''),
    body: entry(family.bodies) ?? (requestBody && {}),
    /** Whether it names something of the owner's in its path. */
    addressed: template.includes('{') && !family.shared?.some(matches),
    aimed: entry(family.bodies) !== undefined,
    open: security.length === 0 || security.some((scheme) => Object.keys(scheme).length === 0),
    control: family.forAdmin ? server.admin : owner,
    report: entry(family.reporting),
  }
}

function expectNothingIn(reply, { path, body }) {
  // A refusal may repeat what the caller sent, as may the links of an empty page.
  const sent = path + JSON.stringify(body)
  expect(secrets.filter((id) => reply.text.includes(id) && !sent.includes(id))).toEqual([])
  if (reply.status < 300) expect(reply.body?.features ?? []).toEqual([])
}

describe.each(routes)('$name', (route) => {
  const { method, path, body, addressed, aimed, open, control, report } = route

  test('gives a stranger nothing', async () => {
    const anonymous = await server.anonymous.send(method, path, body)
    if (!open) expect(anonymous.status).toBe(401)
    for (const reply of [await stranger.send(method, path, body), ...(open ? [anonymous] : [])]) {
      expectNothingIn(reply, route)
      if (addressed) expect([403, 404], reply.text).toContain(reply.status)
      else if (report) expect(reply.text).toContain(report)
      else if (method !== 'GET' && !open)
        expect([aimed, reply.text]).toEqual([
          true,
          expect.stringMatching(/not granted|no collection|administrator|is taken/),
        ])
    }
    if (addressed) expect(path).not.toContain('{')
    // The same request works for its owner, so the refusals were not for a malformed one.
    if (addressed && method === 'GET') expect((await control.get(path)).status).toBe(200)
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
