import { mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { dateOf } from '../../../src/services/ingest/scan/dates.js'
import { scanImagery } from '../../../src/services/ingest/scan/index.js'
import { memoryFiles, zarrFixture } from '../../support/fixtures.js'
import { requestFor, script, valuesOf } from '../../support/imagery.js'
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
  const byHref = Object.fromEntries(
    Object.entries(contents).map(([name, bytes]) => [`s3://b/${name}.tif`, bytes]),
  )
  const files = { ...memoryFiles(byHref), stat: async () => undefined }
  const scenes = {}
  for await (const { document } of scanImagery(
    Object.keys(byHref).map((href) => ({ href })),
    files,
    'home',
  )) {
    const bands = Object.values(document?.assets ?? {}).flatMap((asset) => asset['eo:bands'])
    if (document) scenes[document.id] = bands.map(({ name }) => name).join(' ')
  }
  expect(scenes).toEqual(expected)
})

function fill(folder, files) {
  for (const [path, bytes] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true })
    writeFileSync(join(folder, path), bytes)
  }
  return folder
}

const under = (folder, files) =>
  Object.fromEntries(Object.entries(files).map(([path, bytes]) => [`${folder}/${path}`, bytes]))
const firstPixel = (client, type, band, bounds = { bbox: [500_000, 4_999_990, 500_010, 5_000_000] }) =>
  valuesOf(client, requestFor(type, script([band], `[s.${band}]`), { width: 1, bounds }))

test('swath import catalogues a folder, says what it assumed, and changes nothing the second time', async () => {
  const server = await sharedServer()
  const [name, cube] = [unique('survey'), `${unique('cube')}x`]
  const folder = fill(join(server.folder, name), {
    '2020-05-01/B04.tif': HERE,
    '2020-05-01/B08.tif': HERE,
    '2020-05-01/._B08.tif': 'a twin',
    'dem.tif': HERE,
    'broken.tif': HERE.subarray(0, 300),
    'other.nc': 'x',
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
    /other\.nc/,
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
