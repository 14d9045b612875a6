// Each parcel covers one pixel, so a result's value shows which parcel it is of.
import { readdirSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import { zipSync } from 'fflate'
import { beforeAll, expect, test } from 'vitest'
import { FeatureNames } from '../../../src/services/batch/planning/feature-names.js'
import { at, localPath, readLocal, STATISTICAL, submit } from '../../support/batch.js'
import { collectionOf, polygon } from '../../support/imagery.js'
import { sharedServer, unique } from '../../support/server.js'

const SCRIPT = `
  function setup() { return { input: ['A'], output: [{ id: 'a', bands: 1 }, { id: 'dataMask', bands: 1 }] } }
  function evaluatePixel(s) { return { a: [s.A], dataMask: [1] } }`

let server
let type
beforeAll(async () => {
  server = await sharedServer()
  type = await collectionOf(server, [{ bands: { A: [10, 20, 30, 40] }, epsg: 4326, bbox: [0, 0, 4, 1] }])
})

/** Its value is `10 * n`. */
const square = (n) => polygon([n - 0.9, 0.1, n - 0.1, 0.9])
const parcel = (n, properties = {}, more = {}) => ({
  type: 'Feature',
  ...more,
  properties,
  geometry: square(n),
})
const collection = (...features) => JSON.stringify({ type: 'FeatureCollection', features })

/** `results` has the mean, or else the error, in each file that the job wrote. */
async function run(file, name = '<ID>') {
  const folder = `s3://local/${unique('statistics')}`
  const job = await submit(server.admin, STATISTICAL, {
    input: { features: at(await server.put('local', unique('parcels'), file)), data: [{ type }] },
    aggregation: {
      timeRange: { from: '2024-06-01', to: '2024-06-01' },
      aggregationInterval: { of: 'P1D' },
      width: 1,
      evalscript: SCRIPT,
    },
    output: at(`${folder}/${name}.json`),
  })
  const ended = await job.run()
  const textOf = (id) => readLocal(server, `${folder}/${id}.json`).toString()
  const paths = ended.tileCount > 0 ? readdirSync(localPath(server, folder), { recursive: true }) : []
  const entries = paths
    .filter((path) => path.endsWith('.json'))
    .map((path) => {
      const { response, error } = JSON.parse(textOf(path.slice(0, -5)))
      return [path.slice(0, -5), error ?? response.data[0].outputs.a.bands.B0.stats.mean]
    })
  return { ...ended, job, textOf, results: Object.fromEntries(entries) }
}

const shared = expect.stringMatching(/^2 features have the id or identifier/)

test.each([
  [
    'a column outranks the row numbers of geopandas',
    [2, 1, 0].map((id, i) => parcel(i + 1, { id }, { id: String(i) })),
    { 2: 10, 1: 20, 0: 30 },
  ],
  [
    'a column may be in any case, and hold text or decimals',
    [parcel(1, { ID: ' 3' }), parcel(2, { Id: '1.0' }), parcel(3, { ID: 9, id: -2 })],
    { 3: 10, 1: 20, '-2': 30 },
  ],
  [
    "a missing id does not take another's",
    [parcel(1, { id: null }), parcel(2, { id: 1 }), parcel(3)],
    { 'feature-1': 10, 1: 20, 3: 30 },
  ],
  [
    'nor does an id of text',
    [parcel(1, { id: '2b' }), parcel(2, { id: '1' }), parcel(3, { id: '001' })],
    { '2b': 10, 1: 20, '001': 30 },
  ],
  [
    'features that share an id fail, and no other',
    [parcel(1, { id: 7 }), parcel(2, { id: 8 }), parcel(3, { id: '7' })],
    { 7: shared, 8: 20 },
  ],
  [
    'an invalid feature leaves the result of its twin alone',
    [parcel(1, { id: 7 }), { id: 7, geometry: null }],
    { 7: 10 },
  ],
])('ids: %s', async (_, features, expected) => {
  expect((await run(collection(...features))).results).toEqual(expected)
})

test('ids keep every digit', async () => {
  const ids = ['9007199254740993', '9007199254740992', '123456789012345678901234567890']
  const file = collection(parcel(1, { id: 'A' }), parcel(2, {}, { id: 'B' }), parcel(3, { id: ids[2] }))
  const { results, textOf, job } = await run(file.replace('"A"', ids[0]).replace('"B"', ids[1]))
  expect(results).toEqual({ [ids[0]]: 10, [ids[1]]: 20, [ids[2]]: 30 })
  expect(textOf(ids[0])).toContain(`{"id":${ids[0]},`)
  expect((await job.tiles()).map(({ name }) => name)).toEqual(ids)
})

test('identifiers stay within their folder, and apart from each other', async () => {
  const names = ['a\tb', '../up', 'x/y', 'x//y', './z', 'z', 'Z', 'n'.repeat(256)]
  const { results, tilesFailed, textOf } = await run(
    collection(...names.map((identifier, i) => parcel(1 + (i % 4), { identifier }))),
    '<IDENTIFIER>',
  )
  expect(results).toEqual({ 'a%09b': 10, '%2E%2E/up': 20, 'x/y': shared, '%2E/z': 10, z: 20, Z: 30 })
  expect([tilesFailed, JSON.parse(textOf('a%09b')).identifier]).toEqual([3, 'a\tb'])
})

test('names that differ only in case collide in a folder that ignores case', async () => {
  const files = new Set()
  const store = {
    write: async (href) => files.add(href.toLowerCase()),
    stat: async (href) => (files.has(href.toLowerCase()) ? {} : undefined),
    remove: async (href) => files.delete(href.toLowerCase()),
  }
  const names = new FeatureNames('s3://mac/<tileName>.json')
  for (const identifier of ['north', 'North']) names.add({ id: '1', identifier }, 'usable')
  await names.resolve(store)
  expect(() => names.check(names.namesAt(0))).toThrow(/^2 features/)
  expect(files.size).toBe(0)
})

const PAIR = [parcel(1, { identifier: 'O’Neil €' }), parcel(2, { identifier: 'pré' })]
const lines = (separator) => PAIR.map((feature) => `${separator}${JSON.stringify(feature)}\r\n`).join('')
const utf32 = (text) => Buffer.from(Uint32Array.from(text, (character) => character.codePointAt(0)).buffer)
const windows1252 = (text) => Buffer.from(text.replace('’', '\x92').replace('€', '\x80'), 'latin1')
const placemark = (
  name,
  n,
) => `<Placemark><name>${name}</name><description>a &nbsp; & b</description><gx:x/><Polygon><outerBoundaryIs>
  <LinearRing><coordinates> ${square(n)
    .coordinates[0].map(([x, y]) => `${x}, ${y},0`)
    .join('\n')} </coordinates></LinearRing></outerBoundaryIs></Polygon></Placemark>`
const kml = (...placemarks) =>
  `<?xml version="1.0" encoding="UTF-8"?><kml xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="urn:gx"><!-- <Placemark> -->${placemarks.join('')}</kml>`
const KML = kml(placemark('O’Neil €', 1), placemark('<![CDATA[pré]]>', 2))

test.each([
  ['Windows-1252', windows1252(collection(...PAIR))],
  [
    'UTF-8 with a word in Windows-1252',
    Buffer.concat([Buffer.from(`${JSON.stringify(PAIR[0])}\n`), windows1252(JSON.stringify(PAIR[1]))]),
  ],
  ['UTF-16 without a mark', Buffer.from(collection(...PAIR), 'utf16le').swap16()],
  ['UTF-32', utf32(`\uFEFF${collection(...PAIR)}`)],
  ['UTF-32 without a mark', utf32(collection(...PAIR)).swap32()],
  ['GeoJSONSeq', lines('\x1e')],
  ['gzipped NDJSON', gzipSync(lines(''))],
  ['a list', JSON.stringify(PAIR, null, 2)],
  ['KML that is not in the encoding it declares', windows1252(KML)],
  [
    'KMZ whose first file links to its layer',
    zipSync({
      'doc.kml': Buffer.from(kml('<NetworkLink><Link><href>layers/a.kml</href></Link></NetworkLink>')),
      'layers/a.kml': Buffer.from(KML),
    }),
  ],
  ['KMZ from macOS', zipSync({ 'a/doc.kml': Buffer.from(KML), '__MACOSX/a/._doc.kml': Buffer.from([0, 5]) })],
])('%s is read', async (_, file) => {
  expect((await run(file, '<IDENTIFIER>')).results).toEqual({ 'O’Neil €': 10, pré: 20 })
})

test('GeoJSON is read as leniently as GDAL reads it', async () => {
  const [ring] = square(2).coordinates
  const file = collection(
    parcel(1, { identifier: 'TAB', area: 'NAN' }),
    {
      geometry: {
        type: 'Polygon',
        coordinates: [ring.slice(1).map((point) => [...point, null, 4, 5]), ring.slice(3)],
      },
    },
    {
      geometry: {
        type: 'GeometryCollection',
        geometries: [{ type: 'Point', coordinates: [0, 0] }, square(3)],
      },
    },
    { crs: { type: 'EPSG', properties: { code: 3857 } }, geometry: polygon([350_000, 1000, 400_000, 9000]) },
  )
  const { results, textOf } = await run(file.replace('TAB', 'a\tb').replace('"NAN"', 'NaN,'))
  expect([results, JSON.parse(textOf(1)).identifier]).toEqual([{ 1: 10, 2: 20, 3: 30, 4: 40 }, 'a\tb'])
})

test('each bad feature fails alone, with its cause', async () => {
  const bad = [
    ['{"geometry": {"type": "Pol', /line 1 is not valid/],
    ['{"geometry": \0}', /line 2 is not valid/],
    [{ geometry: { type: 'Polygon', coordinates: [[1, 2]] } }, /damaged/],
    [{ geometry: polygon([0, 0, 'east', 1]) }, /not a number/],
    [{ geometry: polygon([500_000, 5e6, 500_100, 5.1e6]) }, /not longitudes/],
    [{ geometry: square(1), crs: { properties: { name: 'EPSG:1' } } }, /Unknown CRS/],
    [{ geometry: polygon([0, 0, 0, 1]) }, /no area/],
  ]
  const text = [
    ...bad.map(([line]) => (typeof line === 'string' ? line : JSON.stringify(line))),
    JSON.stringify(parcel(2)),
  ]
  const { status, results, job } = await run(text.join('\n'))
  expect([status, ...Object.values(results)]).toEqual([
    'DONE',
    ...bad.map(([, cause]) => expect.stringMatching(cause)),
    20,
  ])
  expect(await job.tiles('status=FAILED')).toHaveLength(bad.length)
  const deep = `<Placemark>${'<b>'.repeat(20_000)}${'</b>'.repeat(20_000)}</Placemark>`
  expect((await run(kml('<Placemark><b></Placemark>', placemark('a', 2), deep))).results).toEqual({
    1: expect.stringMatching(/not valid XML/),
    2: 20,
    3: expect.stringMatching(/not valid XML|no polygon/),
  })
})

test('many bad features at the start do not stop the job', async () => {
  const points = Array(110).fill({ geometry: { type: 'Point', coordinates: [0, 0] } })
  expect(await run(collection(...points, parcel(3)))).toMatchObject({
    status: 'DONE',
    tilesFailed: 110,
    results: { 111: 30 },
  })
})

function zipThatClaims(size) {
  const zip = Buffer.from(zipSync({ 'doc.kml': Buffer.from(KML) }))
  zip.writeUInt32LE(size, zip.indexOf('PK\x01\x02') + 24)
  return zip
}

test.each([
  [/does not end/, collection(...PAIR).slice(0, -40)],
  [/not valid/, collection(...PAIR).slice(0, -2)],
  [/not GeoJSON/, '{"name": "parcels"}'],
  [/It is empty/, ''],
  [/ends too early/, KML.slice(0, -6)],
  [/entities/, KML.replace('<kml', '<!DOCTYPE kml [<!ENTITY a "b">]><kml')],
  [/no placemark/, kml()],
  [/not KML/, '<gpx></gpx>'],
  [/damaged Parquet/, 'PAR1 and no more'],
  [/archive has no/, zipSync({ 'notes.txt': Buffer.from('a') })],
  [/limit of 256 MiB/, zipThatClaims(2 ** 29)],
  [/cannot be unpacked/, zipThatClaims(10)],
])('a file that cannot be read whole fails the job: %s', async (message, file) => {
  expect(await run(file)).toMatchObject({ status: 'FAILED', error: expect.stringMatching(message) })
})
