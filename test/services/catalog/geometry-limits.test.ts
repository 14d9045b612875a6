import { createRequire } from 'node:module'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { byocCollection } from '../../support/byoc.js'
import { sharedServer } from '../../support/server.js'
import { box, collectionOf, item, ok, point } from '../../support/stac.js'
import { geotiff } from '../../support/tiff.js'

const server = await sharedServer()
const { admin } = server

const times = (count, make) => Array.from({ length: count }, (_, i) => make(i))
const polygon = (...rings) => ({ type: 'Polygon', coordinates: rings.map((ring) => [...ring, ring[0]]) })
const square = (from, to) => box(from, from, to, to).coordinates[0]

/** Points in random order, within the tile that `geotiff()` makes. */
function scattered(count) {
  const steps = fc.sample(fc.noBias(fc.nat(1e6)), 2 * count)
  return times(count, (i) => [15 + steps[2 * i] / 1e9, 45.1525 + steps[2 * i + 1] / 1e9])
}

const TANGLED = {
  'a ring in random order': polygon(scattered(4000)),
  'a line in random order': { type: 'LineString', coordinates: scattered(2500) },
  'a ring that repeats one edge': polygon(times(4000, (i) => [i % 2, i % 2])),
  'a star with thin rays': polygon(
    times(20_000, (i) => [Math.cos, Math.sin].map((f) => (i % 2 ? 5 : 0.01) * f(i / 3184))),
  ),
  'parts within each other': {
    type: 'MultiPolygon',
    coordinates: times(3000, (i) => [square(-i / 100, i / 100 + 1)]),
  },
  'a collection of crossing lines': {
    type: 'GeometryCollection',
    geometries: times(2000, (i) => ({
      type: 'LineString',
      coordinates: [
        [0, i / 100],
        [1, -i / 100],
      ],
    })),
  },
}

const intersecting = (geometry, op = 's_intersects') => ({ op, args: [{ property: 'geometry' }, geometry] })
const expectTooComplex = (reply) =>
  expect([reply.status, reply.text]).toEqual([400, expect.stringMatching(/too complex/)])

test.each(Object.entries(TANGLED))(
  '%s is rejected in an item, a search and a filter',
  async (_, geometry) => {
    const { path, search } = await collectionOf(admin, [item('a')])
    expectTooComplex(await admin.post(`${path}/items`, item('b', {}, { geometry })))
    expectTooComplex(await search({ intersects: geometry }))
    expectTooComplex(await search({ filter: intersecting(geometry) }))
  },
)

test('a tangled ring is rejected in a collection search, in Process and as a cover geometry', async () => {
  const geometry = polygon(scattered(2500))
  expectTooComplex(
    await admin.get(`/stac/collections?intersects=${encodeURIComponent(JSON.stringify(geometry))}`),
  )
  const tiles = await byocCollection(server)
  const tile = await tiles.ingest('x.tif', { 'x.tif': geotiff() }, { coverGeometry: geometry })
  expect(tile.additionalData.failedIngestionCause).toMatch(/too complex/)
  const input = { bounds: { geometry }, data: [{ type: tiles.type }] }
  expectTooComplex(
    await admin.post('/api/v1/process', { input, output: { width: 8, height: 8 }, evalscript: 'return [1]' }),
  )
})

test('the geometries of one request share a limit', async () => {
  const { path, search } = await collectionOf(admin)
  const geometry = polygon(scattered(300))
  const features = times(40, (i) => item(`i${i}`, {}, { geometry }))
  const replies = [
    await admin.post(`${path}/items`, { type: 'FeatureCollection', features }),
    await admin.post(`${path}/bulk_items`, { items: features, skip_invalid: true }),
    await search({ filter: { op: 'or', args: times(40, () => intersecting(geometry)) } }),
  ]
  for (const reply of replies)
    expect([reply.status, reply.text]).toEqual([400, expect.stringMatching(/send fewer/)])
  ok(await admin.post(`${path}/items`, features[0]))
})

/** Natural Earth's outline, from TopoJSON. */
function country(name) {
  const { arcs, transform, objects } = createRequire(import.meta.url)('world-atlas/countries-10m.json')
  function arc(index) {
    const at = [0, 0]
    const points = arcs[index < 0 ? ~index : index].map((step) =>
      step.map((delta, axis) => {
        at[axis] += delta
        return at[axis] * transform.scale[axis] + transform.translate[axis]
      }),
    )
    return index < 0 ? points.reverse() : points
  }
  const found = objects.countries.geometries.find(({ properties }) => properties.name === name)
  return {
    type: 'MultiPolygon',
    coordinates: found.arcs.map((rings) => rings.map((ring) => ring.flatMap(arc))),
  }
}

test("Canada's outline can be stored and searched with", async () => {
  const canada = country('Canada')
  expect(canada.coordinates.flat(2).length).toBeGreaterThan(60_000)
  const places = {
    regina: point(-104.6, 50.45),
    denver: point(-105, 39.7),
    'hudson-bay': point(-86, 60),
    canada,
  }
  const { ids } = await collectionOf(
    admin,
    Object.entries(places).map(([id, geometry]) => item(id, {}, { geometry })),
  )
  expect(await ids({ intersects: canada })).toEqual(['canada', 'regina'])
})

test('any small geometry is answered or rejected, however nearly its edges coincide', async () => {
  const noise = fc.constantFrom(0, 0, 5e-324, 1e-160, 1e-15, -1e-15, 1e-12, 1e-9)
  const coordinate = fc.tuple(fc.nat(3), noise).map(([step, error]) => step / 10 + error)
  const position = fc.tuple(coordinate, coordinate)
  const path = fc.array(position, { minLength: 3, maxLength: 10 })
  const simple = fc.oneof(
    {
      weight: 4,
      arbitrary: fc.array(path, { minLength: 1, maxLength: 3 }).map((rings) => polygon(...rings)),
    },
    path.map((coordinates) => ({ type: 'LineString', coordinates })),
    path.map((coordinates) => ({ type: 'MultiPoint', coordinates })),
  )
  const geometry = fc.oneof(
    simple,
    fc.array(simple, { maxLength: 3 }).map((geometries) => ({ type: 'GeometryCollection', geometries })),
  )
  const operator = fc.constantFrom(
    ...'contains crosses disjoint equals intersects overlaps touches within'.split(' '),
  )
  const collection = await collectionOf(admin, [item('a')])
  const statuses = new Set()
  const property = fc.asyncProperty(geometry, geometry, operator, async (stored, asked, op) => {
    for (const { status, text } of [
      await admin.put(`${collection.path}/items/a`, item('a', {}, { geometry: stored })),
      await collection.search({ filter: intersecting(asked, `s_${op}`) }),
    ]) {
      // A restart of the embedded database would give a 503.
      expect([200, 204, 400], text).toContain(status)
      statuses.add(status)
    }
  })
  await fc.assert(property, { numRuns: 80, endOnFailure: true })
  expect(statuses).toContain(200)
})
