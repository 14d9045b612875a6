import fc from 'fast-check'
import { beforeAll, expect, test } from 'vitest'
import { sharedServer } from '../../support/server.js'
import { collectionOf, idsOf, item, linkOf, ok, pagesFrom } from '../../support/stac.js'

let admin
beforeAll(async () => {
  admin = (await sharedServer()).admin
})

test('paging under any sort gives each item once, forwards and backwards', async () => {
  const properties = fc.record(
    {
      datetime: fc.constantFrom(
        '2020-01-01T00:00:00Z',
        '2020-01-01T00:00:00.000001Z',
        '2021-01-01T00:00:00Z',
      ),
      'eo:cloud_cover': fc.constantFrom(0, 0.1, 50, null, 'unknown'),
      mixed: fc.constantFrom(
        1,
        -1e-9,
        'a',
        'A',
        'é',
        '',
        true,
        null,
        [1],
        { a: 1 },
        '2020-01-01',
        'x'.repeat(300),
      ),
    },
    { requiredKeys: ['datetime'] },
  )
  const samples = fc.sample(properties, 24)
  // The two collections have the same ids.
  const halves = [samples.slice(0, 12), samples.slice(12)].map((half) =>
    half.map((one, i) => item(`i${i}`, one)),
  )
  const collections = await Promise.all(halves.map(async (half) => (await collectionOf(admin, half)).id))
  const keysOf = (pages) =>
    pages.flatMap(({ features }) => features.map(({ collection, id }) => `${collection}/${id}`))
  const sort = fc.record({
    field: fc.constantFrom('datetime', 'id', 'collection', 'eo:cloud_cover', 'properties.mixed', 'absent'),
    direction: fc.constantFrom('asc', 'desc'),
  })

  await fc.assert(
    fc.asyncProperty(
      fc.array(sort, { maxLength: 3 }),
      fc.integer({ min: 3, max: 9 }),
      async (sortby, limit) => {
        const search = (size) => admin.post('/stac/search', { collections, sortby, limit: size })
        const whole = keysOf([ok(await search(100))])
        const forwards = await pagesFrom(admin, await search(limit))
        const backwards = await pagesFrom(admin, { status: 200, body: forwards.at(-1) }, 'prev')
        expect(new Set(whole).size).toBe(24)
        expect(keysOf(forwards)).toEqual(whole)
        expect(keysOf(backwards.reverse())).toEqual(whole)
      },
    ),
    { numRuns: 25 },
  )
})

test.each([
  ['eo:cloud_cover', 'nine tied-1 tied-2 tied-3 none-1 none-2'],
  ['-eo:cloud_cover', 'tied-3 tied-2 tied-1 nine none-2 none-1'],
  ['id', 'nine none-1 none-2 tied-1 tied-2 tied-3'],
  ['-eo:cloud_cover,+id', 'tied-1 tied-2 tied-3 nine none-1 none-2'],
])('GET with sortby=%s continues by GET, and puts missing values last', async (sortby, order) => {
  const covers = { 'tied-2': 10, 'none-1': undefined, nine: 9, 'tied-1': 10, 'none-2': null, 'tied-3': 10 }
  const { id } = await collectionOf(
    admin,
    Object.entries(covers).map(([name, cover]) => item(name, { 'eo:cloud_cover': cover })),
  )
  const pages = await pagesFrom(
    admin,
    await admin.get(`/stac/search?collections=${id}&sortby=${sortby}&limit=2`),
  )
  expect(idsOf(...pages).join(' ')).toBe(order)
  expect(pages.map((page) => linkOf(page, 'next')?.method)).toEqual(['GET', 'GET', undefined])
})

test('a token stays valid when its item is deleted, but not when the sort order changes', async () => {
  const { path } = await collectionOf(
    admin,
    ['a', 'b', 'c'].map((id) => item(id)),
  )
  const { href } = linkOf(ok(await admin.get(`${path}/items?sortby=id&limit=1`)), 'next')
  ok(await admin.delete(`${path}/items/a`))
  expect(idsOf(ok(await admin.get(href)))).toEqual(['b'])
  expect((await admin.get(href.replace('sortby=id', 'sortby=-id'))).status).toBe(400)
})
