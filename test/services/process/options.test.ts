// The filters and processing options of Sentinel Hub's collections: each is honoured, rejected or named as ignored.
import { inflateSync } from 'node:zlib'
import { beforeAll, describe, expect, test } from 'vitest'
import { processRequest, submit, tilesBox, V2, v2Request } from '../../support/batch.js'
import {
  box,
  collectionOf,
  errorOf,
  requestFor,
  script,
  UTM,
  userDataOf,
  valuesOf,
} from '../../support/imagery.js'
import { getMap } from '../../support/maps.js'
import { sharedServer, unique } from '../../support/server.js'
import { idsOf, ok } from '../../support/stac.js'

const VALUE = script(['v'], '[s.v]')
const LISTING = script(['v'], '[0]', {
  mosaicking: 'TILE',
  more: 'function updateOutputMetadata(scenes, _, output) { output.userData = scenes.tiles.map((tile) => tile.productId) }',
})

let server
beforeAll(async () => {
  server = await sharedServer()
})

const scenesFor = (type, data) => userDataOf(server.admin, requestFor(type, LISTING, { width: 1, ...data }))
const pixels = (type, processing, { band = 'v', ...size } = {}) =>
  valuesOf(server.admin, requestFor(type, script([band], `[s.${band}]`), { ...size, processing }))
async function ignoredFor(type, data) {
  const reply = await server.admin.post('/api/v1/process', requestFor(type, VALUE, data))
  ok(reply)
  return reply.headers.get('x-ignored-options')
}
const scene = (id, properties, date) => ({ id, date, properties, bands: { v: [1] } })

describe('Sentinel-1', () => {
  const NAMED = 'S1A_EW_GRDM_1SDH_20240601T100000'
  let type
  beforeAll(async () => {
    type = await collectionOf(server, [
      scene(NAMED, { 'sat:orbit_state': 'ascending', 'product:timeliness_category': 'Fast-24h' }),
      scene('stactools', {
        'sat:orbit_state': 'descending',
        'sar:instrument_mode': 'IW',
        'sar:polarizations': ['VH', 'VV'],
        's1:resolution': 'high',
        's1:product_timeliness': 'NRT-3h',
      }),
      scene('hosted', {
        'sat:orbit_state': 'ASCENDING',
        'sar:instrument_mode': 'IW',
        's1:polarization': 'SV',
        's1:resolution': 'HIGH',
        's1:timeliness': 'NRT3h',
      }),
    ])
  })

  test.each([
    ['orbitDirection', 'sat:orbit_state', 'ASCENDING', ['hosted', NAMED]],
    ['orbitDirection', 'sat:orbit_state', 'descending', ['stactools']],
    ['acquisitionMode', 'sar:instrument_mode', 'EW', [NAMED]],
    ['polarization', 's1:polarization', 'DV', ['stactools']],
    ['polarization', 's1:polarization', 'DH', [NAMED]],
    ['polarization', 's1:polarization', 'SV', ['hosted']],
    ['resolution', 's1:resolution', 'HIGH', ['hosted', 'stactools']],
    ['resolution', 's1:resolution', 'MEDIUM', [NAMED]],
    ['timeliness', 's1:timeliness', 'NRT3h', ['hosted', 'stactools']],
    ['timeliness', 's1:timeliness', 'Fast24h', [NAMED]],
  ])('%s and %s = %s choose the same scenes', async (field, property, value, expected) => {
    const dataFilter = { [field]: value }
    expect((await scenesFor(type, { dataFilter })).sort()).toEqual(expected.toSorted())
    expect(await ignoredFor(type, { dataFilter })).toBeNull()
    const search = async (filter) =>
      idsOf(
        ok(await server.admin.post('/api/v1/catalog/1.0.0/search', { collections: [type], filter })),
      ).sort()
    expect(await search(`${property} = '${value}'`)).toEqual(expected.toSorted())
    expect(await search(`${property} IN ('other', '${value}')`)).toEqual(expected.toSorted())
    expect(await search(`${property} <> '${value}'`)).toHaveLength(3 - expected.length)
  })

  test('distinct values use the hosted names', async () => {
    const search = { collections: [type], distinct: 's1:polarization' }
    expect(ok(await server.admin.post('/api/v1/catalog/1.0.0/search', search)).features).toEqual([
      'DH',
      'DV',
      'SV',
    ])
  })

  test('a saved layer keeps its filter', async () => {
    const layer = {
      title: 'Descending',
      collection: type,
      evalscript: 'return [v]',
      dataFilter: { orbitDirection: 'DESCENDING' },
    }
    const { id } = ok(await server.admin.post('/api/v1/layers', layer))
    expect((await server.admin.get(getMap(id, id))).headers.get('x-scenes-found')).toBe('1')
  })

  test('a value that the hosted service does not have is rejected', async () => {
    const error = await errorOf(server.admin, requestFor(type, VALUE, { dataFilter: { polarization: 'XX' } }))
    expect(error.message).toMatch(/polarization/)
  })
})

test('Sentinel-5P prefers the latest processing, unless one is asked for', async () => {
  const scenes = [
    scene('a', { 's5p:processing_mode': 'OFFL' }),
    scene('S5P_RPRO_L2__NO2____1'),
    scene('S5P_NRTI_L2__CO_____1'),
  ]
  const type = await collectionOf(server, scenes)
  expect(await scenesFor(type)).toEqual(['S5P_RPRO_L2__NO2____1', 'a', 'S5P_NRTI_L2__CO_____1'])
  expect(await scenesFor(type, { dataFilter: { timeliness: 'OFFL' } })).toEqual(['a'])
  expect(await scenesFor(type, { dataFilter: { filter: "s5p:type = 'CO'" } })).toEqual([
    'S5P_NRTI_L2__CO_____1',
  ])
})

test('Sentinel-3 prefers the product that is not time-critical', async () => {
  const named = (satellite, timeliness) =>
    `${satellite}_OL_1_EFR____20240601T100000_0179_113_065_2160_PS1_O_${timeliness}_004`
  const ids = [named('S3A', 'NT'), named('S3B', 'NR')]
  const type = await collectionOf(server, [scene(ids[0]), scene(ids[1])])
  expect(await scenesFor(type)).toEqual(ids)
})

test("SLSTR's view is nadir by default", async () => {
  const scenes = [scene('n', { 's3:view': 'nadir' }), scene('o', { 's3:view': 'oblique' })]
  const type = await collectionOf(server, scenes, { id: unique('slstr') })
  expect(await scenesFor(type)).toEqual(['n'])
  expect(await scenesFor(type, { dataFilter: { view: 'OBLIQUE' } })).toEqual(['o'])
  expect(await scenesFor(type, { processing: { view: 'OBLIQUE' } })).toEqual(['o'])
})

test('options that nothing can confirm leave the result as it is, and are named', async () => {
  const type = await collectionOf(server, [{ bands: { v: [3, 4] } }])
  const data = {
    dataFilter: {
      orbitDirection: 'ASCENDING',
      maxCloudCoverage: 10,
      previewMode: 'PREVIEW',
      polarization: null,
    },
    processing: { backCoeff: 'BETA0', orthorectify: 'true', egm: true, minQa: 50, 'new\r\noption': 1 },
  }
  const names = [
    'orbitDirection',
    'backCoeff',
    'orthorectify',
    'maxCloudCoverage',
    'egm',
    'minQa',
    'new__option',
  ]
  const request = requestFor(type, VALUE, data)
  expect(await valuesOf(server.admin, request)).toEqual([3, 4])
  expect(await ignoredFor(type, data)).toBe(names.join(', '))
  expect((await server.admin.post('/api/v1/process/explain', request)).body.ignoredOptions).toEqual(names)
  const statistics = await server.admin.post('/api/v1/statistics', {
    input: { bounds: { bbox: box(2), properties: { crs: UTM } }, data: [{ type, ...data }] },
    aggregation: {
      timeRange: { from: '2024-06-01', to: '2024-06-01' },
      aggregationInterval: { of: 'P1D' },
      evalscript: `function setup() { return { input: ['v'], output: [{ id: 'v', bands: 1 }, { id: 'dataMask', bands: 1 }] } }
        function evaluatePixel(s) { return { v: [s.v], dataMask: [1] } }`,
    },
  })
  expect(statistics.headers.get('x-ignored-options')).toBe(names.join(', '))
})

test('a batch request names its ignored options once it is analysed', async () => {
  const type = await collectionOf(server, [{ bands: { A: [3, 4] } }])
  const request = processRequest(type, tilesBox(1))
  request.input.data[0].processing = { backCoeff: 'BETA0' }
  const job = await submit(server.admin, V2, v2Request(request))
  expect(await job.run('analyse')).toMatchObject({ status: 'ANALYSIS_DONE', ignoredOptions: ['backCoeff'] })
})

test('a collection that states what it holds rejects a request for something else', async () => {
  const processing = { backCoeff: 'GAMMA0_TERRAIN', orthorectify: true, minQa: 50, egm: true }
  const type = await collectionOf(server, [{ bands: { v: [3, 4] } }], { settings: { processing } })
  expect(await ignoredFor(type, { processing: { ...processing, orthorectify: 'TRUE' } })).toBeNull()
  for (const other of [
    { backCoeff: 'SIGMA0_ELLIPSOID' },
    { orthorectify: false },
    { minQa: 20 },
    { egm: false },
  ]) {
    const [[name, wanted]] = Object.entries(other)
    expect(await errorOf(server.admin, requestFor(type, VALUE, { processing: other }))).toMatchObject({
      status: 400,
      message: expect.stringContaining(`${name} ${processing[name]}, and cannot give ${wanted}`),
    })
  }
})

test("the hosted service's names find the collections of public catalogs", async () => {
  const landsat = [
    scene('LC09_L2SP_1'),
    scene('eight', { platform: 'LANDSAT_8' }),
    scene('LE07_L2SP_1'),
    scene('LT05_L2SP_1'),
  ]
  await collectionOf(server, landsat, { id: 'landsat-c2-l1' })
  expect(await scenesFor('landsat-ot-l1')).toEqual(['eight', 'LC09_L2SP_1'])
  expect(await scenesFor('LETML1')).toEqual(['LE07_L2SP_1'])
  const search = async (names) =>
    idsOf(ok(await server.admin.get(`/catalog/v1/search?collections=${names}`))).sort()
  expect(await search('landsat-tm-l1,landsat-etm-l1')).toEqual(['LE07_L2SP_1', 'LT05_L2SP_1'])
  expect(await search('landsat-tm-l1,landsat-c2-l1')).toHaveLength(4)

  await collectionOf(server, [{ bands: { data: [30, 30] } }], { id: 'cop-dem-glo-30' })
  await collectionOf(server, [{ bands: { data: [90, 90] } }], { id: 'cop-dem-glo-90' })
  const dem = (type, demInstance) =>
    requestFor(type, script(['DEM'], '[s.DEM]'), { width: 1, dataFilter: { demInstance } })
  expect(await valuesOf(server.admin, dem('DEM'))).toEqual([30])
  expect(await valuesOf(server.admin, dem('dem', 'COPERNICUS_90'))).toEqual([90])
  expect((await errorOf(server.admin, dem('dem', 'MAPZEN'))).message).toMatch(
    /COPERNICUS_30, and cannot give MAPZEN/,
  )
})

test('clampNegative raises heights to 0, which is data even where it is the stored no-data value', async () => {
  const type = await collectionOf(server, [{ bands: { v: Int16Array.of(-5, 0, 7) } }])
  const request = requestFor(type, script(['v', 'dataMask'], '[s.v, s.dataMask]', { bands: 2 }), {
    width: 3,
    processing: { clampNegative: true, harmonizeValues: 'false' },
  })
  expect(await valuesOf(server.admin, request)).toEqual([0, 1, 0, 0, 7, 1])
})

describe('minQa', () => {
  const quality = { qa_value: { 'raster:bands': [{ nodata: 255, scale: Math.fround(0.01) }] } }
  const bands = { NO2: [1, 2, 3, 4], CO: [1, 2, 3, 4], qa_value: Uint8Array.of(49, 50, 75, 255) }

  test('is 75 for NO2 and 50 for the rest of Sentinel-5P, unless it is given', async () => {
    const type = await collectionOf(server, [{ bands, assets: quality }], { id: unique('s5p') })
    expect(await pixels(type, {}, { band: 'NO2', width: 4 })).toEqual([0, 0, 3, 0])
    expect(await pixels(type, {}, { band: 'CO', width: 4 })).toEqual([0, 2, 3, 0])
    expect(await pixels(type, { minQa: 0 }, { band: 'CO', width: 4 })).toEqual([1, 2, 3, 4])
  })

  test('hides a pixel before it can be blended into its neighbours', async () => {
    const type = await collectionOf(server, [
      { bands: { v: [1000, 2], qa_value: Float32Array.of(0.3, 0.7) } },
    ])
    const output = { width: 4 }
    const request = requestFor(type, VALUE, { output, processing: { minQa: 70, upsampling: 'BILINEAR' } })
    expect((await valuesOf(server.admin, request)).slice(2)).toEqual([2, 2])
  })
})

test('the Lee filter averages what speckle explains, keeps edges, and leaves out no-data', async () => {
  const speckleFilter = { type: 'LEE', windowSizeX: 3, windowSizeY: 1 }
  const properties = { 'sar:looks_equivalent_number': 4 }
  const type = await collectionOf(server, [{ bands: { v: [10, 12, 11, 100, 0, 50] }, properties }])
  // Around the 11, the mean is 41 and the variance 5,222 / 3. Around the 100, they are 55.5 and 44.5².
  const expected = [
    11,
    11,
    41 - 30 * (1 - 41 ** 2 / 4 / (5222 / 3)),
    55.5 + 44.5 * (1 - 55.5 ** 2 / 4 / 44.5 ** 2),
    0,
    50,
  ]
  expect(await pixels(type, { speckleFilter }, { width: 6 })).toEqual(
    expected.map((value) => expect.closeTo(value, 4)),
  )
  // A pixel's value does not depend on where the request ends.
  expect((await pixels(type, { speckleFilter }, { width: 3 }))[2]).toBeCloseTo(expected[2], 4)
  expect(await pixels(type, { speckleFilter: { type: 'NONE' } })).toEqual([10, 12])
})

test('bare samples are described in headers, and compressed for xcube-sh', async () => {
  const type = await collectionOf(server, [{ bands: { v: [3, 4] } }])
  const request = requestFor(type, script(['v'], '[s.v, 9]', { bands: 2, sampleType: 'UINT16' }))
  const accept = 'application/octet-stream'
  const plain = await server.admin.post('/api/v1/process', request, { accept })
  const tagged = await server.admin.post('/api/v1/process', request, { accept, 'sh-tag': 'xcube-sh' })
  expect([...plain.bytes]).toEqual([3, 0, 9, 0, 4, 0, 9, 0])
  expect([...inflateSync(tagged.bytes)]).toEqual([...plain.bytes])
  const described = ['width', 'height', 'components', 'sampletype'].map((name) =>
    plain.headers.get(`sh-${name}`),
  )
  expect(described).toEqual(['2', '1', '2', 'UINT16'])
})
