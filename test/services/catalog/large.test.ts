import fc from 'fast-check'
import { afterAll, expect, test } from 'vitest'
import { sharedServer } from '../../support/server.js'
import { collectionOf, idsOf, item, linkOf, ok, point } from '../../support/stac.js'

// Enough items for a search to try the newest first. The east has had none for the last third of the time.
const COUNT = 10_500
const START = Date.UTC(2020, 0, 1)
const facts = Array.from({ length: COUNT }, (_, n) => ({
  n,
  x: (n * 0.618) % (n < 7000 ? 20 : 10),
  y: (n * 0.317) % 5,
  time: START + n * 3_600_000,
}))
const iso = (time) => new Date(time).toISOString()
const features = facts.map(({ n, x, y, time }) =>
  item(`${n}`, { datetime: iso(time), n }, { geometry: point(x, y) }),
)

const { admin } = await sharedServer()
const collection = await collectionOf(admin, features.slice(0, 5000))
ok(
  await admin.post(`${collection.path}/items`, { type: 'FeatureCollection', features: features.slice(5000) }),
)
afterAll(async () => ok(await admin.delete(collection.path)))

test('the first two pages of a large collection are the newest matches, wherever those lie', async () => {
  const optional = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 })
  const box = fc
    .tuple(fc.nat(18), fc.integer({ min: 1, max: 8 }))
    .map(([west, width]) => [west + 1e-5, 1e-5, west + width + 1e-5, 4 + 1e-5])
  await fc.assert(
    fc.asyncProperty(
      optional(box),
      optional(fc.nat(COUNT)),
      optional(fc.nat(COUNT)),
      async (bbox, hours, below) => {
        const expected = facts
          .filter(({ x, y }) => !bbox || (x > bbox[0] && y > bbox[1] && x < bbox[2] && y < bbox[3]))
          .filter(({ n }) => n <= (hours ?? COUNT) && n < (below ?? COUNT))
          .map(({ n }) => `${n}`)
          .reverse()
        const datetime = hours === undefined ? undefined : `../${iso(START + hours * 3_600_000)}`
        const first = ok(
          await collection.search({
            bbox,
            datetime,
            filter: below === undefined ? undefined : `n < ${below}`,
            limit: 10,
          }),
        )
        const next = linkOf(first, 'next')
        const pages = next ? [first, ok(await admin.post(next.href, next.body))] : [first]
        expect(idsOf(...pages)).toEqual(expected.slice(0, 20))
        expect([undefined, expected.length]).toContain(first.numberMatched)
      },
    ),
    { numRuns: 60 },
  )
})

test('an undated item is among the newest matches of any range', async () => {
  const properties = { datetime: iso(START + COUNT * 3_600_000), 'swath:undated': true }
  ok(await admin.post(`${collection.path}/items`, item('undated', properties, { geometry: point(1, 1) })))
  const datetime = `../${iso(START + 6000 * 3_600_000)}`
  const page = ok(await collection.search({ bbox: [-1, -1, 21, 6], datetime, limit: 2 }))
  expect(idsOf(page)).toEqual(['undated', '6000'])
})
