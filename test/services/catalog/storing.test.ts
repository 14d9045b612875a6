import { sql } from 'drizzle-orm'
import fc from 'fast-check'
import { afterAll, expect, test } from 'vitest'
import { built, openTestDatabase } from '../../support/in-process.js'

const opened = await openTestDatabase()
afterAll(() => opened.close())
const rowsOf = async (query) => (await opened.database.db.execute(query)).rows
const { booleanArray, bytesArray, floatArray, textArray } = await built('platform/database/index')
const { convexWkb } = await built('services/catalog/convex')

test('binary arrays reach the database whole', async () => {
  const sent = {
    text: ['', null, 'żółć 😀', '"{a,b}"\\', 'NULL'],
    number: [0, -1.5e300, null, Number.MIN_VALUE, Number.POSITIVE_INFINITY],
    flag: [true, false, null, true, false],
    bytes: [Buffer.from([0, 255]), Buffer.alloc(0), Buffer.from('a'), null, null],
  }
  const [row] = await rowsOf(sql`
    select ${textArray(sent.text)} as text, ${floatArray(sent.number)} as number,
      ${booleanArray(sent.flag)} as flag, ${bytesArray(sent.bytes)} as bytes`)
  expect(row).toEqual(sent)
})

test('a ring that skips the repair is one that PostGIS finds valid and would store the same', async () => {
  // On so coarse a grid many rings have repeated or collinear corners, spikes or crossings.
  const corner = fc.tuple(fc.nat(4), fc.nat(4)).map(([x, y]) => [10 + x / 10, 50 + y / 10])
  const star = [0, 2, 4, 1, 3].map((i) => [Math.cos(0.4 * Math.PI * i), Math.sin(0.4 * Math.PI * i)])
  const rings = [
    star,
    ...fc.sample(fc.array(corner, { minLength: 3, maxLength: 6 }), { numRuns: 3000, seed: 1 }),
  ]
  const convex = rings
    .map((ring) => ({ type: 'MultiPolygon', coordinates: [[[...ring, ring[0]]]] }))
    .filter(convexWkb)
  expect(convex.length).toBeGreaterThan(500)
  const differing = await rowsOf(sql`
    select geojson
    from unnest(${bytesArray(convex.map(convexWkb))}, ${textArray(convex.map((one) => JSON.stringify(one)))})
      as sent (wkb, geojson)
    where not st_isvalid(st_geomfromwkb(wkb)) or st_asbinary(repaired_geometry(geojson), 'NDR') <> wkb`)
  expect(differing).toEqual([])
})
