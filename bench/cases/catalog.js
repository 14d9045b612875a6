// Search as a catalog grows, deep paging, and the memory that an import takes.
// Options: --small=100000 --large=1000000 --requests=200
import { once } from 'node:events'
import { createWriteStream, rmSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { pipeline } from 'node:stream/promises'
import pg from 'pg'
import { temporaryFolder } from '../../test/support/processes.js'
import { box, COLLECTION, period, placeOf, randomFrom, scene, startImport } from '../items.js'
import { backendsOf, figure, measure, median, ok, printTable, withSwath } from '../support.js'

/** One ItemCollection on one line: the hardest shape to stream. */
function* itemCollection(from, to) {
  const random = randomFrom(from + 12_345)
  yield '{"type":"FeatureCollection","features":['
  for (let n = from; n < to; n++) yield (n > from ? ',' : '') + JSON.stringify(scene(n, random))
  yield ']}'
}

async function load(server, from, to) {
  const file = join(temporaryFolder(), 'items.json')
  await pipeline(itemCollection(from, to), createWriteStream(file))
  const command = startImport(server, file)
  const served = await measure([server.pid], () => measure([command.pid], () => once(command, 'exit')))
  const sent = served.result
  if (sent.result[0] !== 0) throw new Error('The import failed.')
  const megabytes = statSync(file).size / 2 ** 20
  rmSync(file)

  // What autovacuum would do within a minute.
  const database = new pg.Client(server.databaseUrl)
  await database.connect()
  await database.query('vacuum analyze').finally(() => database.end())
  return {
    Items: to - from,
    'File, MB': megabytes,
    'Items a second': ((to - from) * 1000) / sent.ms,
    'Command, peak MB': sent.peakMb,
    'Server, peak MB': served.peakMb,
  }
}

const SEARCHES = {
  '1° box, one year': (random) => ({ bbox: box(random, 1), datetime: period(random, 365) }),
  'The same, cloud cover under 50': (random) => ({
    ...SEARCHES['1° box, one year'](random),
    filter: 'eo:cloud_cover < 50',
  }),
  'A point, all time': (random) => ({ intersects: { type: 'Point', coordinates: placeOf(random) } }),
  '10° box, one year, 100 items': (random) => ({
    bbox: box(random, 10),
    datetime: period(random, 365),
    limit: 100,
  }),
  'One month, anywhere': (random) => ({ datetime: period(random, 30) }),
  'By id': (random) => ({ ids: [`scene-${Math.floor(random() * 1000)}`] }),
}

const search = async (server, request) =>
  ok(await server.admin.post('/stac/search', { collections: [COLLECTION], ...request })).body

/** The median wall time of a search, and its mean CPU time in the server and the database. */
async function cost(server, requestOf, count) {
  const random = randomFrom(777)
  const times = []
  const run = async () => {
    for (let i = 0; i < count; i++) {
      const start = performance.now()
      await search(server, requestOf(random))
      times[i] = performance.now() - start
    }
  }
  await run()
  const { cpuMs } = await measure([server.pid, ...backendsOf(server.databaseUrl)], run)
  return { wall: median(times), cpu: cpuMs / count }
}

async function costs(server, count) {
  const found = {}
  for (const [name, requestOf] of Object.entries(SEARCHES)) found[name] = await cost(server, requestOf, count)
  return found
}

async function pageThousand(server) {
  let request = {}
  for (let page = 1; page < 1000; page++) {
    request = (await search(server, request)).links.find(({ rel }) => rel === 'next').body
  }
  return request
}

const both = ({ wall, cpu }) => `${figure(wall)} / ${figure(cpu)}`
const ratio = (a, b) => both({ wall: b.wall / a.wall, cpu: b.cpu / a.cpu })

export default async function run(options) {
  const [small, large, requests] = [options.small ?? 1e5, options.large ?? 1e6, options.requests ?? 200].map(
    Number,
  )
  await withSwath([], async (server) => {
    const imports = [await load(server, 0, small)]
    const before = await costs(server, requests)
    imports.push(await load(server, small, large))
    const after = await costs(server, requests)
    const deep = await pageThousand(server)
    const [first, last] = [await cost(server, () => ({}), requests), await cost(server, () => deep, requests)]

    printTable(imports)
    printTable(
      Object.keys(SEARCHES).map((name) => ({
        'Search, wall / CPU ms': name,
        [`${figure(small)} items`]: both(before[name]),
        [`${figure(large)} items`]: both(after[name]),
        Ratio: ratio(before[name], after[name]),
      })),
    )
    printTable([{ 'Page 1': both(first), 'Page 1,000': both(last), Ratio: ratio(first, last) }])
  })
}
