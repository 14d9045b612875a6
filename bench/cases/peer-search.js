// Loading and searching one catalog, beside pypgstac and stac-fastapi-pgstac on the same PostgreSQL.
// Options: --items=1000000 --seconds=3
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { createWriteStream, writeFileSync } from 'node:fs'
import { pipeline } from 'node:stream/promises'
import { createDatabase, temporaryFolder } from '../../test/support/processes.js'
import { box, COLLECTION, period, placeOf, randomFrom, scene, startImport } from '../items.js'
import { call, postgresVariables, pypgstac, race, runSql, withPeer } from '../peers.js'
import { figure, measure, ok, printTable, sum, withSwath } from '../support.js'

/** The peer logs warnings at each start without these. */
const NAMES = Object.fromEntries(
  ['TITLE', 'DESCRIPTION', 'LANDING_ID', 'VERSION'].map((name) => [`STAC_FASTAPI_${name}`, '1']),
)

const property = (name, op, value) => ({ op, args: [{ property: name }, value] })
const filtered = (...args) => ({ 'filter-lang': 'cql2-json', filter: { op: 'and', args } })
const byCloud = [{ field: 'properties.eo:cloud_cover', direction: 'asc' }]

function triangle(random) {
  const [x, y] = placeOf(random)
  return {
    type: 'Polygon',
    coordinates: [
      [
        [x, y],
        [x + 3, y + 0.5],
        [x + 1, y + 2],
        [x, y],
      ],
    ],
  }
}

const SEARCHES = {
  'Small box and time': (random) => ({ bbox: box(random, 0.5), datetime: period(random, 90) }),
  Polygon: (random) => ({ intersects: triangle(random) }),
  'CQL2 on properties': (random) =>
    filtered(property('eo:cloud_cover', '<', 2 + 20 * random()), property('platform', '=', 'sentinel-2a')),
  'Sort by a property, in a box and year': (random) => ({
    bbox: box(random, 3),
    datetime: period(random, 365),
    sortby: byCloud,
  }),
  'Sort by a property, everything': (random) => ({ sortby: byCloud, limit: 5 + Math.floor(10 * random()) }),
  '100-item pages': (random) => ({ bbox: box(random, 10), datetime: period(random, 365), limit: 100 }),
  'No match, in an empty box': (random) => ({
    bbox: box(random, 1).map((edge, i) => edge + (i % 2 ? 0 : 100)),
  }),
}

export default async function run({ items = 1e6, seconds = 3 }) {
  const folder = temporaryFolder()
  const random = randomFrom(12_345)
  function* lines() {
    for (let n = 0; n < items; n++) yield `${JSON.stringify({ ...scene(n, random), links: [] })}\n`
  }
  await pipeline(lines(), createWriteStream(`${folder}/items.ndjson`))
  const pgstac = await createDatabase()
  try {
    await withSwath([], async (server) => {
      await loadBoth(server, pgstac.url, folder, Number(items))
      const variables = { ...postgresVariables(pgstac.url), USE_API_HYDRATE: 'true', ...NAMES }
      await withPeer('peers', 'stac_fastapi.pgstac.app:create_app --factory', variables, (peer) =>
        searchBoth([{ ...server, url: `${server.url}/stac` }, peer], Number(items), Number(seconds)),
      )
    })
  } finally {
    await pgstac.drop()
  }
}

async function loadBoth(server, pgstacUrl, folder, items) {
  const collection = {
    type: 'Collection',
    stac_version: '1.1.0',
    id: COLLECTION,
    description: 'Synthetic scenes',
    license: 'other',
    links: [],
    extent: { spatial: { bbox: [[-180, -90, 180, 90]] }, temporal: { interval: [[null, null]] } },
    // What pgstac strips from each item.
    item_assets: Object.fromEntries(
      Object.entries(scene(0, Math.random).assets).map(([key, { href: _, ...asset }]) => [key, asset]),
    ),
  }
  ok(await server.admin.post('/stac/collections?public=true', collection))
  writeFileSync(`${folder}/collection.json`, JSON.stringify(collection))
  await pypgstac(pgstacUrl, 'migrate')
  await pypgstac(pgstacUrl, 'load', 'collections', `${folder}/collection.json`)
  await runSql(
    pgstacUrl,
    'set search_path = pgstac, public',
    `update collections set partition_trunc = 'year'`,
    `delete from queryables where name = 'eo:cloud_cover'`,
    `insert into queryables (name, property_wrapper, property_index_type) values ('eo:cloud_cover', 'to_float', 'BTREE')`,
  )
  const file = `${folder}/items.ndjson`
  const ours = await measure([], async () =>
    assert.equal((await once(startImport(server, file), 'exit'))[0], 0),
  )
  const theirs = await measure([], () =>
    pypgstac(pgstacUrl, 'load', 'items', file, '--method', 'insert', '--chunksize', '50000'),
  )
  for (const url of [server.databaseUrl, pgstacUrl]) await runSql(url, 'vacuum analyze')
  printTable([
    {
      'Load, items a second: Swath': (1000 * items) / ours.ms,
      pypgstac: (1000 * items) / theirs.ms,
      Ratio: theirs.ms / ours.ms,
    },
  ])
}

/** The requests for pages that lie 20,000 to 25,000 items into a search. */
async function deepPages({ url }) {
  const pages = []
  let body = { collections: [COLLECTION], limit: 500 }
  for (let page = 0; page < 50; page++) {
    body = JSON.parse(await call({ url: `${url}/search`, body })).links.find(({ rel }) => rel === 'next').body
    pages.push({ ...body, limit: 10 })
  }
  return pages.slice(40)
}

async function searchBoth(servers, items, seconds) {
  const deep = await Promise.all(servers.map(deepPages))
  const seeded = (i) => {
    const random = randomFrom(i + 1)
    for (let skipped = 0; skipped < 3; skipped++) random()
    return random
  }
  const searchFor = (fields) => (url, i) => ({
    url: `${url}/search`,
    body: { collections: [COLLECTION], limit: 10, ...fields(seeded(i)) },
  })
  const workloads = {
    ...Object.fromEntries(Object.entries(SEARCHES).map(([name, fields]) => [name, searchFor(fields)])),
    'Deep paging': (url, i, side) => ({ url: `${url}/search`, body: deep[side][i % 10] }),
    'Item by id': (url, i) => ({
      url: `${url}/collections/${COLLECTION}/items/scene-${Math.floor(seeded(i)() * items)}`,
    }),
  }
  const results = []
  for (const [name, requestOf] of Object.entries(workloads)) {
    const sides = servers.map(({ url, pid }, side) => ({ pid, requestAt: (i) => requestOf(url, i, side) }))
    for (const i of [1, 2, 3]) await checkSame(sides, i)
    results.push({ name, ...(await race(...sides, { seconds })) })
  }
  printTable(
    results.map(({ name, swath, peer, ratios }) => ({
      Search: name,
      'Swath, a second': swath.rate,
      'pgstac, a second': peer.rate,
      Ratio: ratios,
      'p99 ms, Swath / pgstac': `${figure(swath.p99Ms)} / ${figure(peer.p99Ms)}`,
    })),
  )
  const mean = Math.exp(sum(results.map(({ ratio }) => Math.log(ratio))) / results.length)
  const peakOf = (side) => figure(Math.max(...results.map((result) => result[side].peakMb)))
  console.log(
    `Geometric mean ${figure(mean)}. Peak memory without PostgreSQL: ${peakOf('swath')} and ${peakOf('peer')} MB.`,
  )
}

/** Items that tie in a sort may differ, so it is the sorted value that is compared. */
async function checkSame(sides, i) {
  const answers = sides.map(async ({ requestAt }) => {
    const page = JSON.parse(await call(requestAt(i)))
    return (page.features ?? [page]).map(({ id, properties }) =>
      requestAt(i).body?.sortby ? properties['eo:cloud_cover'] : id,
    )
  })
  assert.deepEqual(...(await Promise.all(answers)))
}
