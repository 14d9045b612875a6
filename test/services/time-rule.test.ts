// Search, Process and statistics agree on which items match a time range, and on which comes first.
import fc from 'fast-check'
import { beforeAll, expect, test } from 'vitest'
import { box, collectionOf, requestFor, script, UTM, valuesOf } from '../support/imagery.js'
import { sharedServer } from '../support/server.js'
import { idsOf, ok, pagesFrom } from '../support/stac.js'

const SUMMARY = `
  function setup() { return { input: ['v', 'dataMask'], output: [{ id: 'v', bands: 1 }, { id: 'dataMask', bands: 1 }] } }
  function evaluatePixel(s) { return { v: [s.v], dataMask: [s.dataMask] } }`

let server
beforeAll(async () => {
  server = await sharedServer()
})

/** The value on top in each interval, by the interval's start. */
async function series(type, from, to, of = 'P1M') {
  const body = ok(
    await server.admin.post('/api/v1/statistics', {
      input: { bounds: { bbox: box(1), properties: { crs: UTM } }, data: [{ type }] },
      aggregation: { timeRange: { from, to }, aggregationInterval: { of }, width: 1, evalscript: SUMMARY },
    }),
  )
  return Object.fromEntries(
    body.data.map(({ interval, outputs }) => [interval.from, outputs.v.bands.B0.stats.max]),
  )
}

const onTop = async (type, timeRange) =>
  (
    await valuesOf(
      server.admin,
      requestFor(type, script(['v'], '[s.v]'), { width: 1, dataFilter: { timeRange } }),
    )
  )[0]

test('an item matches its whole period, below those whose datetime is in the range', async () => {
  const year = { start_datetime: '2024-01-01T00:00:00Z', end_datetime: '2024-12-31T23:59:59Z' }
  const type = await collectionOf(server, [
    { date: '2024-02-10', bands: { v: [1] } },
    { date: '2024-03-15', bands: { v: [2] }, properties: year },
    { date: '2024-07-01', bands: { v: [3] }, properties: year },
  ])
  expect(await series(type, '2023-12-01', '2024-04-01T00:00:00Z')).toEqual({
    '2024-01-01T00:00:00Z': 3,
    '2024-02-01T00:00:00Z': 1,
    '2024-03-01T00:00:00Z': 2,
  })
})

const day = (number) => new Date(Date.UTC(2024, 0, 1 + number)).toISOString()

test('every API finds the same items in the same order', async () => {
  const timing = fc.record({
    before: fc.nat(6),
    after: fc.nat(6),
    undated: fc.constantFrom(false, false, false, true),
  })
  const range = fc.tuple(fc.nat(12), fc.integer({ min: 1, max: 6 }))
  const property = fc.asyncProperty(
    fc.array(timing, { minLength: 4, maxLength: 7 }),
    range,
    async (given, [first, days]) => {
      const items = given.map(({ before, after, undated }, i) => ({ i, at: 2 * i, before, after, undated }))
      const type = await collectionOf(
        server,
        items.map(({ i, at, before, after, undated }) => ({
          date: day(at),
          bands: { v: [i + 1] },
          properties: {
            start_datetime: day(at - before),
            end_datetime: day(at + after),
            'swath:undated': undated,
          },
        })),
      )
      const last = first + days - 1
      const isWithin = ({ at, undated }) => undated || (at >= first && at <= last)
      const overlaps = ({ at, before, after }) => at - before <= last && at + after >= first
      const newest = items.toReversed()
      const expected = [
        ...newest.filter(isWithin),
        ...newest.filter((item) => !isWithin(item) && overlaps(item)),
      ]
      const ids = expected.map(({ i }) => `scene-${i}`)

      const search = { collections: [type], datetime: `${day(first)}/${day(last)}`, limit: 2 }
      const pages = await pagesFrom(server.admin, await server.admin.post('/stac/search', search))
      expect(idsOf(...pages)).toEqual(ids)
      expect(idsOf(...(await pagesFrom(server.admin, { body: pages.at(-1) }, 'prev')).toReversed())).toEqual(
        ids,
      )
      for (let next = 1; next <= ids.length; next++) {
        const body = ok(await server.admin.post('/api/v1/catalog/1.0.0/search', { ...search, next }))
        expect(idsOf(body)).toEqual(ids.slice(next, next + 2))
      }
      const top = expected.length > 0 ? expected[0].i + 1 : undefined
      expect(await onTop(type, { from: day(first), to: day(last) })).toBe(top ?? 0)
      expect(Object.values(await series(type, day(first), day(first + days), `P${days}D`))[0]).toBe(top)
    },
  )
  await fc.assert(property, { numRuns: 10 })
})

test.each([
  ['2023-03-01T00:00:00+05:30', ['2023-02-28T18:30:00Z', '2023-03-31T18:30:00Z', '2023-04-30T18:30:00Z']],
  ['2023-02-28T20:00:00-08:00', ['2023-03-01T04:00:00Z', '2023-03-29T04:00:00Z', '2023-04-29T04:00:00Z']],
])("months from %s follow the caller's calendar", async (from, starts) => {
  const type = await collectionOf(server, [{ bands: { v: [1] }, properties: { 'swath:undated': true } }])
  expect(Object.keys(await series(type, from, '2023-06-01T00:00:00Z'))).toEqual(starts)
})

test('an elevation model has no date', async () => {
  const type = await collectionOf(server, [{ date: '2021-04-22', bands: { v: [812] } }], { id: 'nasadem' })
  expect(await onTop(type, { from: '2024-01-01', to: '2024-01-31' })).toBe(812)
  expect(Object.values(await series(type, '2024-01-01', '2024-02-29'))).toEqual([812, 812])
  const { body } = await server.admin.get(`/stac/search?collections=${type}&datetime=2024-01-01T00:00:00Z`)
  expect(idsOf(body)).toEqual(['scene-0'])
})
