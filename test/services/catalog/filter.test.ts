import { beforeAll, expect, test } from 'vitest'
import { sharedServer } from '../../support/server.js'
import { box, collectionOf, idsOf, item, ok, point } from '../../support/stac.js'

let admin
let things
beforeAll(async () => {
  admin = (await sharedServer()).admin
  things = await collectionOf(admin, [
    item(
      'a',
      {
        n: 1,
        m: 1,
        x: 0,
        platform: 'a',
        name: 'Århus',
        on: true,
        tags: ['x', 'y'],
        t: '2020-02-29T10:00:00Z',
        u: '2020-03-05T00:00:00Z',
        deep: { er: 5 },
      },
      { geometry: box(0, 0, 2, 2) },
    ),
    item(
      'b',
      {
        n: -2.5,
        m: 4,
        x: null,
        platform: 'b',
        name: 'STRAßE',
        on: false,
        tags: ['y'],
        t: '2021-07-01',
        "it's; --": 1,
      },
      { geometry: point(5, 5), assets: { red: { href: 'r.tif', gsd: 10 } } },
    ),
    item(
      'c',
      { n: 7, platform: 'c', name: '50%_off', tags: [], t: '2020-02-29T12:00:00+02:00' },
      {
        geometry: {
          type: 'LineString',
          coordinates: [
            [-1, 1],
            [3, 1],
          ],
        },
      },
    ),
    // Every value is of the wrong kind.
    item(
      'odd',
      { n: 'many', m: [1], platform: 3, name: {}, on: 'yes', tags: 'x', t: '2021-02-29T00:00:00Z' },
      { geometry: null },
    ),
  ])
})

test.each([
  ['x IS NULL', 'b c odd'],
  ['x IS NOT NULL', 'a'],
  ["platform IN ('a', 'b')", 'a b'],
  ["platform NOT IN ('a', 3)", 'b c'],
  ['n > 0', 'a c'],
  ['NOT (n > 0)', 'b'],
  ['n > 0 OR on = false', 'a b c'],
  ['n BETWEEN -2.5 AND 1 AND m = 4', 'b'],
  ['n = m', 'a'],
  ['t < u', 'a'],
  ['deep.er = 5', 'a'],
  ['properties.n = 7', 'c'],
  ['assets.red.gsd = 10', 'b'],
  [`"it's; --" = 1`, 'b'],
  ["name = '''; drop table items; --'", ''],
  ["id > 'b'", 'c odd'],
  ["name LIKE '__\\%\\_%'", 'c'],
  ["CASEI(name) = CASEI('strasse')", 'b'],
  ["ACCENTI(CASEI(name)) LIKE 'arh%'", 'a'],
  ["t = TIMESTAMP('2020-02-29T10:00:00Z')", 'a c'],
  ["t >= DATE('2021-01-01')", 'b'],
  ["T_DURING(t, INTERVAL('2020-01-01', '2020-12-31'))", 'a c'],
  ["T_INTERSECTS(t, DATE('2020-02-29'))", 'a c'],
  ["T_CONTAINS(INTERVAL(t, u), TIMESTAMP('2020-03-01T00:00:00Z'))", 'a'],
  ["T_AFTER(t, INTERVAL('..', '2020-12-31'))", 'b'],
  ['S_INTERSECTS(geometry, BBOX(1, 1, 6, 6))', 'a b c'],
  ['S_CONTAINS(geometry, POINT(0.5 0.5))', 'a'],
  ['S_CROSSES(geometry, POLYGON((0 0, 2 0, 2 2, 0 2, 0 0)))', 'c'],
  ['S_DISJOINT(geometry, BBOX(0, 0, 2, 2))', 'b'],
  ['geometry IS NULL', 'odd'],
  ["A_CONTAINS(tags, ('x', 'y'))", 'a'],
  ["A_CONTAINEDBY(tags, ('y', 'z'))", 'b c'],
  ["A_EQUALS(tags, ('y', 'x'))", 'a'],
  ["A_OVERLAPS(tags, ('x', 'z'))", 'a'],
  ["NOT A_OVERLAPS(tags, ('x', 'z'))", 'b c'],
  ['A_EQUALS(tags, ())', 'c'],
  ['n + m * 2 = 5.5', 'b'],
  ['n % 4 = 3 AND n div 2 = 3', 'c'],
  ['n ^ 2 = 6.25', 'b'],
  ['n ^ 0.5 > 0', 'a c'],
  ['n ^ 1000000 > 0', 'a'],
  ['1 / x = 1', ''],
  ["lower(name) = 'århus'", 'a'],
  ["upper(name) = 'ÅRHUS'", 'a'],
  ['length(name) = 5', 'a'],
  ['abs(n) = 2.5', 'b'],
  ['round(n) = -3', 'b'],
  ['floor(n) = -3 AND ceil(n) = -2', 'b'],
  ['year(t) = 2020 AND month(t) = 2', 'a c'],
])('%s finds "%s"', async (filter, ids) => {
  expect((await things.ids({ filter })).join(' ')).toBe(ids)
})

test('JSON filters work in a body and in a URL', async () => {
  const filter = { op: 'isNull', args: [{ property: 'x' }] }
  expect(await things.ids({ filter })).toEqual(['b', 'c', 'odd'])
  const query = new URLSearchParams({
    filter: JSON.stringify(filter),
    'filter-lang': 'cql2-json',
    sortby: 'id',
  })
  expect(idsOf(ok(await admin.get(`${things.path}/items?${query}`)))).toEqual(['b', 'c', 'odd'])
})

test('integers beyond a double keep their digits', async () => {
  const { id, path } = await collectionOf(admin)
  for (const digits of ['9223372036854775807', '9223372036854775806']) {
    ok(await admin.post(`${path}/items`, JSON.stringify(item(digits, { big: 'N' })).replace('"N"', digits)))
  }
  for (const filter of [
    '"big = 9223372036854775806"',
    '{"op":"=","args":[{"property":"big"},9223372036854775806]}',
  ]) {
    const reply = await admin.post(
      '/stac/search',
      `{"collections":["${id}"],"filter":${filter},"fields":{"include":["id","properties.big"]}}`,
    )
    expect(idsOf(reply.body)).toEqual(['9223372036854775806'])
    expect(reply.text).toContain('"properties":{"big":9223372036854775806}')
  }
})

test('/functions lists the functions', async () => {
  const { functions } = ok(await admin.get('/stac/functions'))
  expect(functions.map(({ name }) => name).join(' ')).toBe(
    'lower upper length abs round floor ceil year month',
  )
})

test.each([
  ['n = ', /expected/],
  ['pg_sleep(1) = 1', /unknown function "pg_sleep", expected one of lower/],
  ['abs(n, 1) = 1', /expected 1 argument/],
  ["n + 'a' = 1", /expected a number, found a string/],
  ['S_INTERSECTS(n, POINT(0 0))', /expected a geometry/],
  ["datetime > 'yesterday'", /expected a timestamp/],
  ['1 + 1', /expected a boolean/],
])('%s is rejected', async (filter, reason) => {
  const reply = await things.search({ filter })
  expect(reply.status).toBe(400)
  expect(reply.body.description).toMatch(reason)
})
