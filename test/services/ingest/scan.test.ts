import { join } from 'node:path'
import { expect, test } from 'vitest'
import { dateOf } from '../../../src/services/ingest/scan/dates.js'
import { scanImagery } from '../../../src/services/ingest/scan/index.js'
import { memoryFiles, zarrFixture } from '../../support/fixtures.js'
import { fill, firstPixel, under } from '../../support/folders.js'
import { swath, temporaryFolder } from '../../support/processes.js'
import { deployment, sharedServer, unique } from '../../support/server.js'
import { ok } from '../../support/stac.js'
import { geotiff } from '../../support/tiff.js'

test.each([
  ['T33TWM_20230815T100559_B04_10m', '2023-08-15T10:05:59'],
  ['LC08_L2SP_008059_20191201_20200825_02_T1_SR_B4', '2019-12-01T00:00:00'],
  ['LC80080592019335LGN00_B4', '2019-12-01T00:00:00'],
  ['20211208_095127_54_2416_3B_AnalyticMS', '2021-12-08T09:51:27'],
  ['MCD43A4.A2017006.h21v11.006.2017018074804_B01', '2017-01-06T00:00:00'],
  ['HLS.S30.T10SEG.2020060T184431.v2.0.B04', '2020-02-29T18:44:31'],
  ['chirps-v2.0.2021.03.09', '2021-03-09T00:00:00'],
  ['2022/06/12/ndvi', '2022-06-12T00:00:00'],
  ['S2_bolzano_20220612_L2A/B04', '2022-06-12T00:00:00'],
  ['rain_2020-07', '2020-07-01T00:00:00'],
  ['landcover_2020', '2020-01-01T00:00:00'],
  ['sheet_1999_2004', undefined],
  ['tile_20201345', undefined],
  ['dop_32_512000_5403000', undefined],
])('%s is dated %s', (path, expected) => {
  expect(dateOf(path.split('/').reverse())?.time.toISOString().slice(0, 19)).toBe(expected)
})

test('an acquisition tag overrides the name, which overrides the time of writing', () => {
  const dayOf = (name, tags) => dateOf([name], new Map(Object.entries(tags))).time.toISOString()
  const written = { TIFFTAG_DATETIME: '2024:01:02 03:04:05' }
  expect(dayOf('x_20200101', { ...written, ACQUISITION_DATE: '2019-05-06T07:00:00+02:00' })).toBe(
    '2019-05-06T05:00:00.000Z',
  )
  expect(dayOf('x_20200101', written)).toBe('2020-01-01T00:00:00.000Z')
  expect(dayOf('x', written)).toBe('2024-01-02T03:04:05.000Z')
  expect(dateOf(['Copernicus_DSM_10_N46_00_E011_00_DEM'], new Map(Object.entries(written)))).toBeUndefined()
})

const HERE = geotiff()
const THERE = geotiff({ origin: [600_000, 5_000_000] })
const described = (sample, name) =>
  `<Item name="DESCRIPTION" sample="${sample}" role="description">${name}</Item>`

test.each([
  ['a folder for each scene', { 'a/B04': HERE, 'a/SCL': HERE, 'b/B04': HERE }, { a: 'B04 SCL', b: 'B04' }],
  ['Landsat', { LC08_T1_SR_B4: HERE, LC08_T1_QA_PIXEL: HERE }, { LC08_T1: 'QA_PIXEL SR_B4' }],
  [
    'resolutions',
    { s_B04_10m: HERE, s_B11_20m: geotiff({ width: 8, height: 8, pixel: 20 }) },
    { s: 'B04 B11' },
  ],
  ['the band first', { B04_20200101: HERE, B12_20200101: HERE }, { 20200101: 'B04 B12' }],
  [
    'other words',
    { ndvi_20200101: HERE, evi_20200101: HERE, ndvi_20200201: HERE },
    { 20200101: 'evi ndvi', 20200201: 'ndvi' },
  ],
  ['map sheets', { sheet_B1: HERE, sheet_B2: THERE }, { sheet_B1: 'band1', sheet_B2: 'band1' }],
  ['a place with a colour', { red_river_delta: HERE }, { red_river_delta: 'band1' }],
  [
    'described bands',
    { x: geotiff({ bands: 2, metadata: described(0, 'VV') + described(1, 'VH') }) },
    { x: 'VV VH' },
  ],
])('files are grouped into scenes: %s', async (_, contents, expected) => {
  const scenes = (await scanned(contents)).map(({ id, assets }) => {
    const bands = Object.values(assets).flatMap((asset) => asset['eo:bands'])
    return [id, bands.map(({ name }) => name).join(' ')]
  })
  expect(Object.fromEntries(scenes)).toEqual(expected)
})

async function scanned(contents) {
  const byHref = Object.fromEntries(
    Object.entries(contents).map(([name, bytes]) => [`s3://b/${name}.tif`, bytes]),
  )
  const files = { ...memoryFiles(byHref), stat: async () => undefined }
  const entries = Object.keys(byHref).map((href) => ({ href }))
  const items = []
  for await (const { document } of scanImagery(entries, files, 'home')) if (document) items.push(document)
  return items
}

const sideBySide = (i) => geotiff({ width: 16, origin: [500_000 + 160 * i, 5_000_000] })
const JANUARY = Array.from({ length: 12 }, (_, i) => `202001${20 + i}`)

test.each([
  ['numbers that pass through the years', 'tile_1898 tile_1899 tile_1900 tile_1901', () => HERE, 0],
  ['years side by side', 'tile_2001 tile_2002 tile_2003', sideBySide, 0],
  ['years at one place', 'cover_2001 cover_2002 cover_2003', () => HERE, 3],
  ['surveys of different places', 'flight_2019 flight_2020', (i) => [HERE, THERE][i], 2],
  ['numbers that pass through the months', 'sheet_2001_11 sheet_2001_12 sheet_2001_13', () => HERE, 0],
  ['numbers that pass through the days', 'p_20200130 p_20200131 p_20200132', () => HERE, 0],
  ['a series with one mistyped day', [...JANUARY, '20200132'].join(' '), () => HERE, 12],
  ['numbered folders', '1899/v 1900/v 1901/v', () => HERE, 0],
  ['nested numbers', '2000/11/12/v 2000/11/45/v', () => HERE, 0],
  ['another series in the folder', 'tile_1898 tile_1900 cover_2020', () => HERE, 1],
])('a name gives a date only if its neighbours agree: %s', async (_, names, fileAt, dated) => {
  const items = await scanned(Object.fromEntries(names.split(' ').map((name, i) => [name, fileAt(i)])))
  expect(items).toHaveLength(names.split(' ').length)
  expect(items.filter(({ properties }) => !properties['swath:undated'])).toHaveLength(dated)
})

test('swath import catalogues a folder, says what it assumed, and changes nothing the second time', async () => {
  const server = await sharedServer()
  const [name, cube] = [unique('survey'), `${unique('cube')}x`]
  const folder = fill(join(server.folder, name), {
    '2020-05-01/B04.tif': HERE,
    '2020-05-01/B08.tif': HERE,
    '2020-05-01/._B08.tif': 'a twin',
    'dem.tif': HERE,
    'broken.tif': HERE.subarray(0, 300),
    'other.ecw': 'x',
    ...under(`${cube}.zarr`, zarrFixture('v2_mixed')),
  })
  const run = (...sources) => swath(['import', ...sources, '--url', server.url, '--json'])
  const { stdout, stderr } = await run(folder)
  expect(JSON.parse(stdout)).toEqual({ items: 3, collections: 3, faults: 1 })
  for (const line of [
    /broken\.tif: It is truncated/,
    /dated by folder names: 1/,
    /without a date.*dem/,
    /B04, B08/,
    /other bands.*-dem: 1/,
    /other\.ecw/,
    /arrays that cannot be used: 2/,
  ]) {
    expect(stderr).toMatch(line)
  }
  const degrees = { bbox: [10, 49, 11, 50], properties: { crs: 'EPSG:4326' } }
  expect(await firstPixel(server.admin, cube, 'v', degrees)).toEqual([1])

  const items = async () =>
    ok(await server.admin.get(`/stac/search?collections=${name},${name}-dem,${cube}`)).features
  const before = await items()
  await run(folder)
  await run(join(folder, '2020-05-01/B04.tif'), join(folder, '2020-05-01/B08.tif'), '--collection', name)
  expect(await items()).toEqual(before)

  const scene = [
    { type: name, dataFilter: { timeRange: { from: '2020-05-01T00:00:00Z', to: '2020-05-02T00:00:00Z' } } },
  ]
  expect(await firstPixel(server.admin, scene, 'B08')).toEqual([1])
  fill(folder, { '2020-05-01/B08.tif': geotiff({ value: () => 8 }) })
  await run(folder)
  expect(await firstPixel(server.admin, scene, 'B08')).toEqual([8])
})

test('swath import gives a new scene another id than the one that it would take from an earlier scene', async () => {
  const server = await sharedServer()
  const name = unique('ids')
  const run = (files) => swath(['import', fill(join(server.folder, name), files), '--url', server.url])
  await run({ 'a_b.tif': HERE })
  await run({ 'a/b.tif': THERE })
  const { features } = ok(await server.admin.get(`/stac/collections/${name}/items`))
  const files = features.map(({ id, assets }) => [id, assets.data['swath:href'].split(`${name}/`)[1]])
  expect(Object.fromEntries(files)).toEqual({ [`${name}_a_b`]: 'a_b.tif', [`${name}_a_b_2`]: 'a/b.tif' })
})

test('swath serve catalogues a folder of GeoTIFFs, and one that is a Zarr store', async () => {
  const root = fill(temporaryFolder(), {
    'photos/x_20200101.tif': HERE,
    ...under('heights.zarr', zarrFixture('v3_utm')),
  })
  const place = await deployment()
  try {
    const server = await place.serve([join(root, 'photos'), join(root, 'heights.zarr')], { quiet: true })
    expect(ok(await server.anonymous.get('/stac/collections')).collections.map(({ id }) => id)).toEqual([
      'heights',
      'photos',
    ])
    expect([
      await firstPixel(server.admin, 'photos', 'band1'),
      await firstPixel(server.admin, 'heights', 'v'),
    ]).toEqual([[1], [1]])
  } finally {
    await place.close()
  }
})
