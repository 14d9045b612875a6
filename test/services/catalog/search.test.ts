import fc from 'fast-check'
import { beforeAll, describe, expect, test } from 'vitest'
import { POSTGRES_URL } from '../../support/processes.js'
import { sharedServer } from '../../support/server.js'
import { box, collectionOf, idsOf, item, linkOf, ok, pagesFrom, point } from '../../support/stac.js'

let server
let admin
beforeAll(async () => {
  server = await sharedServer()
  admin = server.admin
})

const at = (id, geometry, more = {}) => item(id, {}, { geometry, ...more })
const when = (id, datetime, more = {}) => item(id, { datetime, ...more })
const polygon = (...ring) => ({ type: 'Polygon', coordinates: [[...ring, ring[0]]] })

describe('by area', () => {
  let places
  beforeAll(async () => {
    places = await collectionOf(admin, [
      at('east', point(179, 0)),
      at('west', point(-179, 0)),
      at('zero', point(0, 0)),
      at('nowhere', null),
      at('beyond', box(178, 60, 182, 61)),
      at('jumping', polygon([178, 70], [-178, 70], [-178, 71], [178, 71]), { bbox: [178, 70, -178, 71] }),
      at('bow-tie', polygon([20, 20], [22, 22], [22, 20], [20, 22])),
      at('high', box(30, 30, 31, 31), { bbox: [30, 30, 1000, 31, 31, 2000] }),
      at('flat', box(30, 30, 31, 31)),
      at('mixed', {
        type: 'GeometryCollection',
        geometries: [box(40, 40, 42, 42), box(41, 41, 43, 43), point(45, 45)],
      }),
    ])
  })

  test.each([
    [
      [178, -45, -178, 45],
      ['east', 'west'],
    ],
    [
      [178, -45, 182, 45],
      ['east', 'west'],
    ],
    [[0, 0, 0, 0], ['zero']],
    [[-1, 0, 1, 0], ['zero']],
    [
      [-179, 59, -178.5, 72],
      ['beyond', 'jumping'],
    ],
    [
      [178.5, 59, 179, 72],
      ['beyond', 'jumping'],
    ],
    [[-170, 59, 170, 72], []],
    [[20, 20.9, 20.2, 21.1], ['bow-tie']],
    [[21.8, 20.9, 22, 21.1], ['bow-tie']],
    [[20.9, 20, 21.1, 20.2], []],
    [[30, 30, 0, 31, 31, 999], ['flat']],
    [
      [30, 30, 1500, 31, 31, 3000],
      ['flat', 'high'],
    ],
    [[44, 44, 46, 46], ['mixed']],
  ])('bbox %j finds %j', async (bbox, ids) => {
    expect(await places.ids({ bbox })).toEqual(ids)
    expect(idsOf(ok(await admin.get(`${places.path}/items?bbox=${bbox}&sortby=id`)))).toEqual(ids)
  })

  test('an item without a geometry is stored, and matches no area', async () => {
    expect(ok(await admin.get(`${places.path}/items/nowhere`)).geometry).toBeNull()
    const found = await places.ids({ bbox: [-180, -90, 180, 90] })
    expect(found).toHaveLength(9)
    expect(found).not.toContain('nowhere')
  })

  test.each([
    [
      'overlapping parts',
      { type: 'MultiPolygon', coordinates: [box(-2, -2, 1, 1).coordinates, box(-1, -1, 2, 2).coordinates] },
    ],
    [
      'a repeated part',
      { type: 'MultiPolygon', coordinates: [box(-1, -1, 1, 1).coordinates, box(-1, -1, 1, 1).coordinates] },
    ],
    ['a ring that crosses itself', polygon([-1, -1], [3, 1], [3, -1], [-1, 1])],
    [
      'heights',
      {
        type: 'LineString',
        coordinates: [
          [-1, -1, 5],
          [1, 1, 5],
        ],
      },
    ],
    ['a collection', { type: 'GeometryCollection', geometries: [box(-2, -2, 1, 1), box(-1, -1, 2, 2)] }],
  ])('intersects takes a geometry with %s', async (_, intersects) => {
    expect(await places.ids({ intersects })).toEqual(['zero'])
  })

  test('spatial functions cope with degenerate, overlapping and empty geometries', async () => {
    const position = fc.tuple(fc.nat(4), fc.nat(4))
    const positions = (minLength) => fc.array(position, { minLength, maxLength: 6 })
    const rings = fc.array(
      positions(3).map((ring) => [...ring, ring[0]]),
      { maxLength: 2 },
    )
    const typed = (type, coordinates) =>
      fc.record({ type: fc.constant(type), coordinates }, { noNullPrototype: true })
    const simple = fc.oneof(
      typed('MultiPoint', positions(0)),
      typed('LineString', positions(2)),
      typed('Polygon', rings),
      typed('MultiPolygon', fc.array(rings, { maxLength: 3 })),
    )
    const mixed = fc
      .array(simple, { maxLength: 4 })
      .map((geometries) => ({ type: 'GeometryCollection', geometries }))
    const geometries = fc.sample(fc.oneof(simple, mixed), 60)
    const odd = await collectionOf(
      admin,
      geometries.map((geometry, i) => at(`g${i}`, geometry)),
    )
    try {
      for (const geometry of geometries.slice(0, 25)) {
        const call = (name) => ({ op: `s_${name}`, args: [{ property: 'geometry' }, geometry] })
        const known = (name) => ({ op: 'not', args: [{ op: 'isNull', args: [call(name)] }] })
        const args = 'contains crosses disjoint equals intersects overlaps touches within'
          .split(' ')
          .map(known)
        expect(await odd.ids({ filter: { op: 'and', args }, fields: 'id' })).toHaveLength(60)
      }
    } finally {
      await admin.delete(odd.path)
    }
  })
})

describe('by time', () => {
  let times
  beforeAll(async () => {
    times = await collectionOf(admin, [
      when('old', '1985-04-12T23:20:50.52Z'),
      when('fraction', '2018-03-01T13:39:39.024Z'),
      when('micro', '2019-01-01T00:00:00.000001+02:00'),
      when('period', null, { start_datetime: '2020-01-01T00:00:00Z', end_datetime: '2020-12-31T00:00:00Z' }),
    ])
  })

  test.each([
    ['2018-01-01T00:00:00Z/2018-03-01T13:39:39.0Z', []],
    ['2018-01-01T00:00:00Z/2018-03-01T13:39:39.024Z', ['fraction']],
    ['/1985-04-12T23:20:50.52Z', ['old']],
    ['../1985-04-12t23:20:50.520000000z', ['old']],
    ['1985-04-13T01:20:50.52+02:00', ['old']],
    ['2018-12-31T22:00:00Z', []],
    ['2018-12-31T22:00:00.000001Z', ['micro']],
    ['2020-06-01T00:00:00Z', ['period']],
    ['2020-12-31T00:00:00Z/', ['period']],
    ['2020-12-31T00:00:01Z/..', []],
  ])('%s finds %j', async (datetime, ids) => {
    expect(await times.ids({ datetime })).toEqual(ids)
    expect(idsOf(ok(await admin.get(`${times.path}/items?datetime=${datetime}`)))).toEqual(ids)
  })

  test('a filter works on /items too', async () => {
    const query = new URLSearchParams({ filter: "datetime < TIMESTAMP('2010-01-01T00:00:00Z')" })
    expect(idsOf(ok(await admin.get(`${times.path}/items?${query}`)))).toEqual(['old'])
  })
})

describe('extensions', () => {
  let scenes
  beforeAll(async () => {
    scenes = await collectionOf(admin, [
      item('a', {
        platform: 'sentinel-2a',
        'eo:cloud_cover': 3,
        title: 'Zürich at dawn',
        instruments: ['msi'],
      }),
      item('b', { platform: 'sentinel-2b', 'eo:cloud_cover': 20, keywords: ['100% flood'] }),
      item('c', { platform: 'landsat-9', datetime: '2020-08-02T00:00:00Z', instruments: ['oli', 'tirs'] }),
    ])
  })
  const first = async (query) => ok(await admin.get(`${scenes.path}/items?ids=a&${query}`)).features[0]

  test('empty fields return a minimal valid item, and named fields return little else', async () => {
    const minimal = ok(await scenes.search({ ids: ['a'], fields: {} })).features[0]
    expect(Object.keys(minimal).sort().join(' ')).toBe(
      'assets collection geometry id links properties stac_version type',
    )
    expect(minimal.properties).toEqual({ datetime: '2020-06-01T12:00:00Z' })
    expect(await first('fields=')).toEqual(minimal)
    expect(await first('fields=id')).toEqual({
      type: 'Feature',
      stac_version: '1.1.0',
      id: 'a',
      collection: scenes.id,
    })
  })

  test('the longer of two field paths decides', async () => {
    expect((await first('fields=-properties,properties.platform')).properties).toEqual({
      platform: 'sentinel-2a',
    })
    const rest = await first('fields=-geometry,-properties.title')
    expect(rest).not.toHaveProperty('geometry')
    expect(Object.keys(rest.properties)).toEqual(['datetime', 'platform', 'eo:cloud_cover', 'instruments'])
  })

  test.each([
    [{ 'eo:cloud_cover': { gte: 3, lt: 20 } }, ['a']],
    [{ 'eo:cloud_cover': { eq: null } }, ['c']],
    [{ 'eo:cloud_cover': { lt: '10' } }, ['a']],
    [{ instruments: { in: ['msi', 'tirs'] } }, ['a', 'c']],
    [{ platform: { neq: 'landsat-9' } }, ['a', 'b']],
    [{ platform: { in: ['landsat-9', 'sentinel-2b'] } }, ['b', 'c']],
    [{ platform: { startsWith: 'sent', endsWith: 'b' } }, ['b']],
    [{ platform: { contains: '_' } }, []],
    [{ instruments: { contains: 'oli' } }, ['c']],
    [{ datetime: { gt: '2020-07-01T00:00:00Z' } }, ['c']],
  ])('the query %j finds %j', async (query, ids) => {
    expect(await scenes.ids({ query })).toEqual(ids)
  })

  test.each([
    ['zurich', ['a']],
    ['"AT DAWN",0% flood', ['a', 'b']],
    ['%', ['b']],
    ['sentinel', []],
  ])('the free text %s finds %j', async (q, ids) => {
    expect(await scenes.ids({ q })).toEqual(ids)
  })

  test('numberMatched counts beyond the page', async () => {
    expect(ok(await scenes.search({ limit: 1 }))).toMatchObject({ numberMatched: 3, numberReturned: 1 })
    expect(ok(await scenes.search({ limit: 1, filter: "platform like 's%'" })).numberMatched).toBe(2)
  })

  test.each(['/api/v1/catalog/1.0.0', '/catalog/v1'])(
    "%s has Sentinel Hub's context, distinct and fields",
    async (root) => {
      const search = async (request) =>
        ok(await admin.post(`${root}/search`, { collections: [scenes.id], ...request }))
      const page = await search({
        limit: 2,
        'filter-lang': 'cql2-text',
        fields: { include: ['properties.platform'] },
      })
      expect(page.context).toEqual({ next: 2, limit: 2, returned: 2, matched: 3 })
      expect(page.features[0]).toMatchObject({
        id: 'c',
        properties: { datetime: '2020-08-02T00:00:00Z', platform: 'landsat-9' },
      })
      const last = await search({ limit: 2, next: page.context.next })
      expect(idsOf(last)).toEqual(['a'])
      expect(last.context).not.toHaveProperty('next')
      expect((await search({ distinct: 'date' })).features).toEqual(['2020-06-01', '2020-08-02'])
      const values = await pagesFrom(
        admin,
        await admin.get(`${root}/search?collections=${scenes.id}&distinct=eo:cloud_cover&limit=1`),
      )
      expect(values.flatMap(({ features }) => features)).toEqual([3, 20])
    },
  )

  test('aggregations return counts, bins and frequencies', async () => {
    const names = 'total_count,datetime_max,datetime_frequency,cloud_cover_frequency,instruments_frequency'
    const { aggregations } = ok(await admin.get(`${scenes.path}/aggregate?aggregations=${names}`))
    const results = aggregations.map(
      ({ value, buckets }) =>
        value ?? Object.fromEntries(buckets.map(({ key, frequency }) => [key, frequency])),
    )
    expect(results).toEqual([
      3,
      '2020-08-02T00:00:00Z',
      { '2020-06-01T00:00:00Z': 2, '2020-08-01T00:00:00Z': 1 },
      { '*-5': 1, '5-15': 0, '15-40': 1, '40-*': 0 },
      { msi: 1, oli: 1, tirs: 1 },
    ])
    const narrowed = await admin.post('/stac/aggregate', {
      collections: [scenes.id],
      filter: 'eo:cloud_cover > 5',
    })
    expect(ok(narrowed).aggregations[0].value).toBe(1)
    const offered = ok(await admin.get(`${scenes.path}/aggregations`)).aggregations.map(({ name }) => name)
    expect(offered).toEqual(expect.arrayContaining(names.split(',')))
  })

  test('queryables are discovered, and declared ones override them', async () => {
    const platform = { type: 'string', enum: ['landsat-9'] }
    ok(await admin.put(`${scenes.path}/queryables`, { properties: { platform } }))
    const schema = ok(await admin.get(`${scenes.path}/queryables`))
    expect(schema.$id).toBe(`${server.url}${scenes.path}/queryables`)
    expect(schema.properties).toMatchObject({
      platform,
      'eo:cloud_cover': { type: 'number' },
      instruments: { type: 'array' },
    })
    const sortables = Object.keys(ok(await admin.get(`${scenes.path}/sortables`)).properties)
    expect(sortables.sort()).toEqual(['collection', 'datetime', 'eo:cloud_cover', 'id', 'platform', 'title'])
  })

  test('links follow a proxy that ends TLS under a prefix', async () => {
    const headers = {
      'x-forwarded-proto': 'https',
      'x-forwarded-host': 'example.org',
      'x-forwarded-port': '8443',
      'x-forwarded-prefix': '/eo',
    }
    const page = ok(await admin.get(`${scenes.path}/items?limit=1`, headers))
    const documents = [
      page,
      ...page.features,
      ok(await admin.get('/stac', headers)),
      ok(await admin.get(scenes.path, headers)),
    ]
    const hrefs = documents.flatMap(({ links }) => links.map(({ href }) => href))
    expect(hrefs.filter((href) => !href.startsWith('https://example.org:8443/eo/'))).toEqual([])
  })
})

test('a page has 10 items by default, and at most 1,000', async () => {
  const many = await collectionOf(
    admin,
    Array.from({ length: 1001 }, (_, i) => item(`i${i}`)),
  )
  expect(ok(await admin.get(`${many.path}/items`)).features).toHaveLength(10)
  const page = ok(await many.search({ limit: 1_000_000 }))
  expect(page.features).toHaveLength(1000)
  expect(linkOf(page, 'next').method).toBe('POST')
})

test('the embedded database rejects in advance a search that it could not cancel', async () => {
  const many = await collectionOf(
    admin,
    Array.from({ length: 1501 }, (_, i) => item(`i${i}`, { n: 1 })),
  )
  const filter = Array(1000).fill('n = 1').join(' OR ')
  const { body } = await many.search({ filter, limit: 1 })
  if (POSTGRES_URL) expect(body.numberMatched).toBe(1501)
  else expect(body.description).toMatch(/limit of 1500000 reads/)
  expect(await many.ids({ filter, ids: ['i7'] })).toEqual(['i7'])
})

const nested = (depth) => `${'('.repeat(depth)}a = 1${')'.repeat(depth)}`
const circle = (count) =>
  polygon(...Array.from({ length: count }, (_, i) => [Math.cos(i / 2e4), Math.sin(i / 2e4)]))

test.each([
  [/limit/, { limit: -1 }],
  [/datetime: expected a time/, { datetime: '2020-01-01' }],
  [/at most one open end/, { datetime: '../..' }],
  [/ends before it starts/, { datetime: '2021-01-01T00:00:00Z/2020-01-01T00:00:00Z' }],
  [/south, 2, above its north/, { bbox: [0, 2, 1, 1] }],
  [/four or six numbers/, { bbox: [0, 1, 2] }],
  [/bbox: expected array/, { bbox: '0,0,1,1' }],
  [/not both/, { bbox: [0, 0, 1, 1], intersects: point(0, 0) }],
  [/not a longitude and a latitude/, { intersects: point(500000, 5000000) }],
  [
    /must end where it starts/,
    {
      intersects: {
        type: 'Polygon',
        coordinates: [
          [
            [0, 0],
            [1, 0],
            [1, 1],
            [0, 1],
          ],
        ],
      },
    },
  ],
  [/limit of 100000 vertices/, { intersects: circle(100_001) }],
  [/fields/, { fields: null }],
  [/Cannot sort by "geometry"/, { sortby: 'geometry' }],
  [/paging token/, { token: 'stale' }],
  [/expected one of eq/, { query: { a: { near: 1 } } }],
  [/limit of 40/, { filter: nested(50) }],
  [/limit of 262144/, { filter: `a = '${'x'.repeat(300_000)}'` }],
  [/limit of 128/, `{"filter":${'['.repeat(200)}${']'.repeat(200)}}`],
  [/Not valid JSON/, `{"q":"${'\\"'.repeat(1_000_000)}`],
  [/u0000/, { ids: ['a\0'] }],
  [/limit of 8388608 bytes/, { q: 'x'.repeat(9_000_000) }],
])('rejects with %s', async (reason, request) => {
  const reply = await admin.post('/stac/search', request)
  expect([400, 413]).toContain(reply.status)
  expect(reply.body.description).toMatch(reason)
})
