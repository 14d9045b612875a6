// The order of precedence for scale, offset, no-data and band identity. See docs/values.md.
import { describe, expect, test } from 'vitest'
import { byocCollection } from '../../support/byoc.js'
import {
  box,
  collectionOf,
  errorOf,
  readTiff,
  requestFor,
  script,
  UTM,
  valuesOf,
} from '../../support/imagery.js'
import { getMap, pixelsOf } from '../../support/maps.js'
import { fulfil, orderOf } from '../../support/orders.js'
import { sharedServer, unique } from '../../support/server.js'
import { ok } from '../../support/stac.js'
import { geotiff } from '../../support/tiff.js'

const server = await sharedServer()
const { admin } = server
const ORIGIN = [500_000, 5_100_000]
const RGB = { 262: Uint16Array.of(2) }
const RGBA = { ...RGB, 338: Uint16Array.of(2) }
const close = (...values) => values.map((value) => (value === null ? null : expect.closeTo(value, 4)))
const scaleTags = (scale, offset) =>
  `<Item name="SCALE" sample="0" role="scale">${scale}</Item><Item name="OFFSET" sample="0" role="offset">${offset}</Item>`

/** One row of pixels, each a value or a list of bands. */
const fileOf = (pixels, options) =>
  geotiff({
    ...{ width: pixels.length, height: 1, tile: 0, origin: ORIGIN, bands: [pixels[0]].flat().length },
    value: (x, _, band) => [pixels[x]].flat()[band],
    ...options,
  })

/** A collection of one item. Each asset has `pixels`, the `file`'s options, and only the STAC fields that it lists. */
async function sceneWith(given, { properties, document, settings, id: itemId = 'scene-0' } = {}) {
  const assets = {}
  for (const [key, { pixels, file, ...fields }] of Object.entries(given)) {
    const href = await server.put('local', `${unique('values')}/${key}.tif`, fileOf(pixels, file))
    assets[key] = { href, 'raster:bands': undefined, ...fields }
  }
  const bands = Object.fromEntries(Object.keys(assets).map((key) => [key, [1]]))
  const id = await collectionOf(server, [{ id: itemId, bands, assets, properties, bbox: box(6) }], {
    settings,
  })
  if (document) ok(await admin.patch(`/stac/collections/${id}`, document))
  return id
}

const requestOf = (id, band, units, options) =>
  requestFor(id, script([{ bands: [band, 'dataMask'], units }], `[s.dataMask ? s.${band} : NaN]`), options)
/** Null where there is no data. */
const read = async (...args) =>
  (await valuesOf(admin, requestOf(...args))).map((value) => (Number.isNaN(value) ? null : value))
const failure = (...args) => errorOf(admin, requestOf(...args))
const explained = async (...args) =>
  ok(await admin.post('/api/v1/process/explain', requestOf(...args))).inputs[0].scenes[0]
const setBands = async (id, bands) => ok(await admin.patch(`/stac/collections/${id}/settings`, { bands }))

async function ordered(id, tools) {
  const { files } = await fulfil(admin, orderOf(id, tools))
  const bytes = files[Object.keys(files).find((path) => path.endsWith('.tif'))]
  const { image, samples } = await readTiff(bytes)
  const { SCALE = 1, OFFSET = 0 } = (await image.getGDALMetadata(0)) ?? {}
  const values = [...samples].map((value) =>
    value === image.getGDALNoData() ? null : value * SCALE + +OFFSET,
  )
  return { bytes, image, values }
}

describe('precedence', () => {
  const SOURCES = ['settings', 'band', 'asset', 'item', 'collection', 'file']

  test.each(SOURCES)('%s outranks the sources after it, in Process, explain and orders', async (source) => {
    // Each source has its own number as the scale and the no-data value, and 100 times that as the offset.
    const n = SOURCES.indexOf(source) + 2
    const at = (number) =>
      number >= n && { 'raster:scale': number, 'raster:offset': 100 * number, nodata: number }
    const pixels = [2, 3, 4, 5, 6, 7]
    const id = await sceneWith(
      { v: { pixels, file: { nodata: 7, metadata: scaleTags(7, 700) }, bands: [{ ...at(3) }], ...at(4) } },
      {
        properties: { ...at(5) },
        document: { item_assets: { v: { ...at(6) } } },
        settings: at(2) && { bands: { v: { scale: 2, offset: 200, nodata: 2 } } },
      },
    )
    const expected = close(...pixels.map((value) => (value === n ? null : value * n + 100 * n)))
    expect(await read(id, 'v', 'PHYSICAL', { width: 6 })).toEqual(expected)
    expect((await ordered(id)).values).toEqual(expected)
    expect((await explained(id, 'v')).bands).toEqual([
      {
        name: 'v',
        asset: 'v',
        band: { value: 1, source: 'asset' },
        scale: { value: n, source },
        offset: { value: 100 * n, source },
        nodata: { value: n, source },
        unit: { value: null, source: null },
      },
    ])
  })

  const OLD = { nodata: -999, scale: 0.01 }
  const NEW = { nodata: -999, 'raster:scale': 0.01 }
  const v = { pixels: [-999, 400], file: { type: Int16Array } }

  test.each([
    [{ properties: NEW }],
    [{ properties: { nodata: '-999', 'raster:scale': '0.01', scale: 50_000 } }],
    [
      {
        properties: {
          bands: [
            { name: 'other', nodata: 400 },
            { name: 'v', ...NEW },
          ],
        },
      },
    ],
    [{ properties: { 'raster:bands': [OLD] } }],
    [{ properties: { nodata: -999 }, document: { 'raster:scale': 0.01, nodata: 400 } }],
    [{ document: { item_assets: { v: { 'raster:bands': [OLD] }, other: { nodata: 400 } } } }],
    [{ document: { item_assets: { v: { bands: [NEW] } } } }],
    [{ document: { bands: [{ name: 'v', ...NEW }] } }],
    [{ document: { summaries: { nodata: [-999], 'raster:scale': [0.01], 'raster:offset': [1, 2] } } }],
    [{ document: { summaries: { 'eo:bands': [{ name: 'w' }, { name: 'v' }], 'raster:bands': [{}, OLD] } } }],
    [{ settings: { bands: { '*': { scale: 5, nodata: -999 }, v: { scale: 0.01 } } } }],
  ])('%j applies', async (options) => {
    expect(await read(await sceneWith({ v }, options), 'v', 'PHYSICAL')).toEqual(close(null, 4))
  })

  test.each([
    ['nan', [5, null, Infinity, -Infinity]],
    ['inf', [5, null, null, -Infinity]],
    ['-inf', [5, null, Infinity, null]],
  ])('the no-data value "%s" replaces that of the file', async (nodata, expected) => {
    const asset = { pixels: [5, NaN, Infinity, -Infinity], file: { type: Float32Array, nodata: 5 }, nodata }
    const id = await sceneWith({ v: asset })
    expect(await read(id, 'v', undefined, { width: 4 })).toEqual(expected)
    expect((await explained(id, 'v')).bands[0].nodata).toEqual({ value: nodata, source: 'asset' })
    expect((await ordered(id)).values[0]).toBe(5)
  })

  test("the item's values are not for a preview, or for a type that cannot hold them", async () => {
    const bytes = { pixels: [255, 7], file: { type: Uint8Array, nodata: 255 } }
    const id = await sceneWith(
      { v, classes: bytes, look: { ...bytes, roles: ['visual'] } },
      { properties: NEW },
    )
    expect(await read(id, 'classes', 'DN')).toEqual([null, 7])
    expect(await read(id, 'look', 'PHYSICAL')).toEqual([null, 7])
  })

  test('statistics use the same values, and reject the same units', async () => {
    const statistics = async (options) =>
      admin.post('/api/v1/statistics', {
        input: {
          bounds: { bbox: box(2), properties: { crs: UTM } },
          data: [{ type: await sceneWith({ v }, options) }],
        },
        aggregation: {
          ...{ width: 2, height: 1, aggregationInterval: { of: 'P1D' } },
          timeRange: { from: '2024-06-01T00:00:00Z', to: '2024-06-02T00:00:00Z' },
          evalscript: `function setup() { return { input: [{ bands: ['v', 'dataMask'], units: 'REFLECTANCE' }],
            output: [{ id: 'v', bands: 1 }, { id: 'dataMask', bands: 1 }] } }
            function evaluatePixel(s) { return { v: [s.v], dataMask: [s.dataMask] } }`,
        },
      })
    const { stats } = ok(await statistics({ document: NEW })).data[0].outputs.v.bands.B0
    expect(stats).toMatchObject({ mean: 4, noDataCount: 1 })
    expect((await statistics({})).status).toBe(400)
  })
})

describe('band identity', () => {
  const stack = { pixels: [[1, 2, 3]] }
  const named = ['blue', 'red', 'nir'].map((name, i) => ({ name: `X${i}`, 'eo:common_name': name }))

  test.each([
    ['item', { properties: { bands: named } }],
    ['collection', { document: { item_assets: { data: { bands: named } } } }],
    ['collection', { document: { summaries: { 'eo:bands': named } } }],
    ['settings', { settings: { bands: { data_2: { commonName: 'red' }, data_3: { aliases: ['nir'] } } } }],
  ])('the %s names the bands of an asset, which keep their numbers', async (source, options) => {
    const id = await sceneWith({ data: stack }, options)
    const all = script(['red', 'B04', 'nir', 'data', 'data_3'], '[s.red, s.B04, s.nir, s.data, s.data_3]', {
      bands: 5,
    })
    expect(await valuesOf(admin, requestFor(id, all, { width: 1 }))).toEqual([2, 2, 3, 1, 3])
    expect((await explained(id, 'red')).bands[0].band).toEqual({ value: 2, source })
  })

  test("a collection's list of all bands does not rename the one asset of an item", async () => {
    const id = await sceneWith({ scl: { pixels: [4] } }, { document: { summaries: { bands: named } } })
    expect((await failure(id, 'blue')).message).toMatch('Unknown band "blue"')
  })

  test('a list of bands is not applied to a file that has another number of them', async () => {
    const bands = named.map((band) => ({ ...band, 'raster:scale': 10 }))
    const id = await sceneWith({ ndvi: { pixels: [4, 5] } }, { document: { summaries: { bands } } })
    expect((await failure(id, 'blue')).message).toMatch('has no band "blue"')
    expect(await read(id, 'ndvi', 'PHYSICAL')).toEqual([4, 5])
    expect((await ordered(id)).values).toEqual([4, 5])
  })

  test("MODIS's band 4 is green", async () => {
    const assets = { red: { pixels: [1, 1] }, green: { pixels: [4, 4] } }
    const id = await sceneWith(assets, { properties: { instruments: ['modis'] } })
    expect([await read(id, 'B01'), await read(id, 'B04')].flat()).toEqual([1, 1, 4, 4])
  })

  test('the owner can swap names, and override a band by any of them', async () => {
    const id = await sceneWith({ red: { pixels: [1] }, blue: { pixels: [2] }, x: { pixels: [3] } })
    const swapped = { red: { commonName: 'blue' }, blue: { commonName: 'red' } }
    await setBands(id, { ...swapped, x: { aliases: ['height'] }, height: { scale: 10, unit: 'METERS' } })
    const all = script(['red', 'B04', 'blue', 'height'], '[s.red, s.B04, s.blue, s.height]', { bands: 4 })
    expect(await valuesOf(admin, requestFor(id, all, { width: 1 }))).toEqual([2, 2, 1, 30])
  })

  const at = (pixel, fields) => ({
    pixels: Array(60 / pixel).fill(pixel),
    file: { pixel, height: 60 / pixel },
    ...fields,
  })
  const b04 = { 'eo:bands': [{ name: 'B04', common_name: 'red' }] }
  const pixelsOfSize = (size) => ({
    width: 60 / size,
    bounds: { bbox: [500_000, 5_100_000 - size, 500_060, 5_100_000] },
  })

  test.each([
    ['keys', { B04_60m: at(60), B04_10m: at(10), B04_20m: at(20) }],
    ['names', { B04_60m: at(60, b04), B04_10m: at(10, b04), B04_20m: at(20, b04) }],
    ['headers', { a: at(60, b04), b: at(10, b04), c: at(20, b04) }],
  ])('a request reads the coarsest copy that is fine enough, found by %s', async (_, assets) => {
    const id = await sceneWith(assets)
    const sizes = [5, 10, 15, 20, 30, 60].map(
      async (size) => (await read(id, 'B04', 'DN', pixelsOfSize(size)))[0],
    )
    expect(await Promise.all(sizes)).toEqual([10, 10, 10, 20, 20, 60])
  })

  test('a missing copy is an error only where it is needed, and another band is never a copy', async () => {
    const missing = { ...at(10), href: 's3://local/nowhere.tif' }
    const nir = (name, gsd) => at(gsd, { gsd, bands: [{ name, 'eo:common_name': 'nir' }] })
    const id = await sceneWith({
      B04_10m: missing,
      B04_20m: at(20),
      narrow: nir('B8A', 20),
      wide: nir('B08', 10),
    })
    expect((await read(id, 'B04', 'DN', pixelsOfSize(20)))[0]).toBe(20)
    expect((await failure(id, 'B04', 'DN', pixelsOfSize(10))).message).toMatch('nowhere.tif')
    expect((await read(id, 'nir', 'DN', pixelsOfSize(20)))[0]).toBe(10)
  })
})

describe('no-data in a file of several bands', () => {
  const names = (...list) => list.map((name) => ({ name, 'eo:common_name': name }))
  const bytes = (tags, nodata = 0) => ({ type: Uint8Array, nodata, tags })

  test.each([
    ['two bands', { pixels: [[5, 0]], file: { nodata: 0 } }, null],
    ['three bands', { pixels: [[5, 0, 5]], file: { nodata: 0 } }, null],
    [
      'four named bands',
      { pixels: [[5, 0, 5, 5]], file: { nodata: 0 }, bands: names('blue', 'green', 'red', 'nir') },
      null,
    ],
    [
      'infrared tagged as RGB',
      { pixels: [[5, 0, 5]], file: bytes(RGB), bands: names('nir', 'green', 'red') },
      null,
    ],
    [
      'radar tagged as RGB',
      { pixels: [[5, 0, 5]], file: bytes(RGB), bands: ['VV', 'VH', 'ratio'].map((name) => ({ name })) },
      null,
    ],
    ['a file tagged as RGB', { pixels: [[5, 0, 0]], file: bytes(RGB) }, 0],
    ['named colours', { pixels: [[5, 0, 0]], file: bytes(), bands: names('red', 'green', 'blue') }, 0],
    ['a visual asset', { pixels: [[5, 0, 0]], file: bytes(), roles: ['visual'] }, 0],
    ['black in RGB', { pixels: [[0, 0, 0]], file: bytes(RGB) }, null],
  ])('a 0 in %s', async (_, asset, expected) => {
    const id = await sceneWith({ a: asset })
    const [first, second] = asset.bands?.map(({ name }) => name) ?? ['a_1', 'a_2']
    expect(await read(id, second, 'DN', { width: 1 })).toEqual([null])
    const both = script([first, second, 'dataMask'], '[s.dataMask]')
    expect(await valuesOf(admin, requestFor(id, both, { width: 1 }))).toEqual([expected === null ? 0 : 1])
  })

  const tagged = { pixels: [[9, 9, 9, 0]], file: { type: Uint8Array, tags: RGBA } }

  test.each([
    [{ bands: names('red', 'green', 'blue', 'nir') }, undefined, 9],
    [{ bands: ['red', 'g', 'b', 'NIR'].map((name) => ({ name })) }, undefined, 9],
    [{ bands: ['red', 'B03', 'B02', 'B08'].map((name) => ({ name })) }, undefined, 9],
    [{ bands: [{ name: 'red' }, {}, {}, { name: 'b4', 'eo:center_wavelength': 0.84 }] }, undefined, 9],
    [{}, { a_1: { commonName: 'red' }, a_4: { commonName: 'nir' } }, 9],
    [{ bands: ['red', 'g', 'b', 'alpha'].map((name) => ({ name })) }, undefined, null],
    [{ bands: ['red', 'b2', 'b3', 'b4'].map((name) => ({ name })) }, undefined, null],
    [{}, { a_1: { commonName: 'red' } }, null],
  ])('a band tagged as alpha, with %j and the settings %j', async (fields, bands, expected) => {
    const id = await sceneWith({ a: { ...tagged, ...fields } }, { settings: { bands } })
    expect(await read(id, 'red', 'DN', { width: 1 })).toEqual([expected])
    const { bytes, values } = await ordered(id)
    expect([values[0], bytes.equals(fileOf(tagged.pixels, tagged.file))]).toEqual([9, expected === null])
  })
})

describe('missions', () => {
  const L2 = { platform: 'landsat-8', 'landsat:correction': 'L2SP' }
  const S2 = { platform: 'sentinel-2b' }
  const one = async (key, value, band, units, options, fields) => {
    const id = await sceneWith({ [key]: { pixels: [value], ...fields } }, options)
    return (await read(id, band, units, { width: 1 }))[0]
  }

  // The factors are those of USGS's and ESA's product guides.
  test.each([
    ['red', 9000, 'B04', 'REFLECTANCE', { properties: L2 }, 0.0475],
    ['red', 0, 'B04', undefined, { properties: L2 }, null],
    ['SR_B4', 9000, 'B04', undefined, { properties: { platform: 'LANDSAT_9' } }, 0.0475],
    ['SR_B3', 9000, 'red', undefined, { id: 'LT05_L2SP_090084_19980308_20200909_02_T1' }, 0.0475],
    ['red', 9000, 'B04', 'REFLECTANCE', { id: 'LC09_L2SR_subset' }, 0.0475],
    ['ST_B10.TIF', 44_000, 'B10', 'KELVIN', { properties: L2 }, 299.39288],
    ['lwir11', 44_000, 'B10', 'SURFACE_TEMPERATURE', { properties: L2 }, 299.39288],
    ['ST_B10', 44_000, 'ST_B10', undefined, { properties: L2 }, 299.39288],
    ['qa_pixel', 21_824, 'BQA', undefined, { properties: L2 }, 21_824],
    [
      'B4',
      9000,
      'B04',
      undefined,
      { properties: { ...L2, 'landsat:correction': 'L1TP', 'view:sun_elevation': 30 } },
      0.16,
    ],
    ['red', 1500, 'B04', undefined, { properties: { ...S2, 'processing:version': '05.10' } }, 0.05],
    [
      'B04_10m',
      1500,
      'B04',
      undefined,
      { properties: S2, id: 'S2B_MSIL2A_20200101T100319_N0213_R122' },
      0.15,
    ],
    [
      'B04',
      1500,
      'B04',
      undefined,
      { document: { summaries: { platform: ['sentinel-2a'] } }, id: 'S2A_MSIL1C_20230101T100319_N0509_R122' },
      0.05,
    ],
    ['B04', 1500, 'B04', undefined, { properties: S2 }, 1500],
    ['aot', 150, 'AOT', undefined, { properties: S2 }, 0.15],
    ['aot', 150, 'AOT', 'DN', { properties: S2 }, 150],
    ['red', 9000, 'red', undefined, { properties: L2, settings: { bands: { B04: { offset: 0 } } } }, 0.2475],
  ])('%s = %i as %s in %s with %j', async (key, value, band, units, options, expected) => {
    expect([await one(key, value, band, units, options)]).toEqual(close(expected))
  })

  test.each([
    ['qa', 'ST_QA', 25],
    ['emis', 'ST_EMIS', 0.25],
    ['emsd', 'ST_EMSD', 0.25],
    ['atran', 'ST_ATRAN', 0.25],
    ['trad', 'ST_TRAD', 2.5],
    ['urad', 'ST_URAD', 2.5],
    ['drad', 'ST_DRAD', 2.5],
    ['cdist', 'ST_CDIST', 25],
  ])("Landsat's %s is physical by default", async (key, band, expected) => {
    const id = await sceneWith(
      { [key]: { pixels: [2500, -9999], file: { type: Int16Array } } },
      { properties: L2 },
    )
    expect(await read(id, band)).toEqual(close(expected, null))
  })

  test("the collection outranks the mission's rule, which outranks the file", async () => {
    const id = await sceneWith(
      { red: { pixels: [9000], file: { metadata: scaleTags(1, 0) } } },
      { properties: L2 },
    )
    expect((await explained(id, 'B04')).bands[0]).toMatchObject({
      band: { source: 'mission' },
      scale: { value: 0.0000275, source: 'mission' },
      unit: { value: 'REFLECTANCE', source: 'mission' },
    })
    ok(await admin.patch(`/stac/collections/${id}`, { item_assets: { red: { 'raster:scale': 1e-4 } } }))
    expect(await read(id, 'B04', undefined, { width: 1 })).toEqual(close(0.9))
  })

  test('0 is a value in CLD and SNW', async () => {
    const percent = {
      pixels: [0, 40],
      file: { type: Uint8Array, nodata: 0 },
      'raster:bands': [{ nodata: 0 }],
    }
    const id = await sceneWith({ cloud: percent, snow: percent, B04: { pixels: [7, 7] } }, { properties: S2 })
    const all = script(['B04', 'CLD', 'SNW', 'dataMask'], '[s.B04, s.CLD, s.SNW, s.dataMask]', { bands: 4 })
    expect(await valuesOf(admin, requestFor(id, all))).toEqual([7, 0, 0, 1, 7, 40, 40, 1])
    expect(await read(id, 'CLD', 'PERCENT')).toEqual([0, 40])
  })

  test.each([
    [['SCL', 'B04'], S2, 0.0001],
    [['AOT'], S2, 0.0001],
    [['AOT'], { ...S2, 's2:processing_baseline': '05.10' }, 0.0001],
    [['BQA'], L2, 0.0000275],
  ])('normalizationFactor for %j of %j', async (bands, properties, factor) => {
    const assets = Object.fromEntries(['SCL', 'AOT', 'qa_pixel', 'red'].map((key) => [key, { pixels: [1] }]))
    const request = requestFor(
      await sceneWith(assets, { properties }),
      script(bands, '[inputMetadata.normalizationFactor]'),
      { width: 1 },
    )
    expect(await valuesOf(admin, request)).toEqual([Math.fround(factor)])
  })
})

describe('units', () => {
  const withBand = (fields, options) => sceneWith({ v: { pixels: [9000], ...fields } }, options)

  test.each([
    [{}, {}],
    [{ 'raster:bands': [{ scale: 1, offset: 0 }] }, {}],
    [{ 'eo:common_name': 'red' }, { platform: 'landsat-8' }],
    [
      { 'eo:common_name': 'red' },
      { platform: 'landsat-8', 'landsat:correction': 'L2SP', 'landsat:collection_number': '01' },
    ],
    [{ 'eo:common_name': 'red' }, { platform: 'sentinel-2a' }],
  ])(
    'REFLECTANCE of integers with %j and %j needs a scale, which the error shows how to set',
    async (fields, properties) => {
      const id = await withBand(fields, { properties })
      for (const units of [undefined, 'PHYSICAL', 'DN'])
        expect(await read(id, 'v', units, { width: 1 })).toEqual([9000])
      const { status, message } = await failure(id, 'v', 'REFLECTANCE')
      expect(status).toBe(400)
      const [, path, body] = /no known scale.*PATCH (\S+) with a body such as (.*)\.$/.exec(message)
      ok(await admin.patch(path, JSON.parse(body)))
      expect(await read(id, 'v', 'REFLECTANCE', { width: 1 })).toEqual(close(0.9))
    },
  )

  test.each([
    [{ file: { type: Float32Array } }, 'REFLECTANCE', 9000],
    [{}, 'METERS', 9000],
    [{ unit: 'DN', 'raster:scale': 1e-4 }, 'REFLECTANCE', 0.9],
    [{}, 'HECTOPASCALS', 9000],
    [{ unit: 'kg m-2' }, 'KG_M2', 9000],
    [{ unit: 'Pa' }, 'HECTOPASCALS', 90],
    [{ unit: 'm' }, 'KILOMETERS', 9],
    [{ unit: 'degC', 'raster:scale': 0.001 }, 'KELVIN', 282.15],
    [
      { file: { metadata: '<Item sample="0" role="unittype">ft</Item>' }, 'raster:scale': 0.001 },
      'METERS',
      2.7432,
    ],
    [{ unit: 'mW.m-2.sr-1.nm-1', 'raster:scale': 0.01 }, 'RADIANCE', 90],
    [{ 'eo:common_name': 'red', 'raster:scale': 0.01 }, 'RADIANCE', 90],
    [{ 'eo:common_name': 'red', 'raster:scale': 0.01, unit: '%' }, 'REFLECTANCE', 0.9],
  ])('%j in %s', async (fields, units, expected) => {
    expect(await read(await withBand(fields), 'v', units, { width: 1 })).toEqual(close(expected))
  })

  test('radiance becomes reflectance if the item describes the sun', async () => {
    const band = { unit: 'W/(m² sr µm)', 'raster:scale': 0.01, 'eo:solar_illumination': 1500 }
    const id = await withBand(band, { properties: { 'view:sun_elevation': 30 } })
    // On 1 June the sun is 1.0141 AU away.
    const expected = (Math.PI * 90 * 1.0141 ** 2) / (1500 * 0.5)
    expect(await read(id, 'v', 'REFLECTANCE', { width: 1 })).toEqual([expect.closeTo(expected, 3)])
  })

  test.each([
    [{ unit: 'mW.m-2.sr-1.nm-1', 'raster:scale': 0.01 }, {}, 'REFLECTANCE', 'RADIANCE'],
    [{ 'eo:common_name': 'red', 'raster:scale': 1e-4 }, {}, 'RADIANCE', 'REFLECTANCE'],
    [{ 'eo:common_name': 'red', 'raster:scale': 0.01 }, {}, 'KELVIN', 'REFLECTANCE, RADIANCE'],
    [
      { bands: [{ name: 'B08' }], 'raster:scale': 0.01 },
      { instruments: ['olci'] },
      'REFLECTANCE',
      'RADIANCE',
    ],
    [{ 'eo:center_wavelength': 11, 'raster:scale': 0.01 }, {}, 'REFLECTANCE', 'RADIANCE, KELVIN'],
    [
      { bands: [{ name: 'B10', 'raster:scale': 0.0003342, 'raster:offset': 0.1 }] },
      { platform: 'landsat-8', 'landsat:correction': 'L1TP' },
      'BRIGHTNESS_TEMPERATURE',
      'RADIANCE',
    ],
    [{ unit: 'm' }, {}, 'PASCALS', 'CM, METERS, KILOMETERS'],
    [{ unit: 'dB' }, {}, 'LINEAR_POWER', ''],
    [{ bands: [{ name: 'SCL' }] }, { platform: 'sentinel-2a' }, 'PERCENT', 'DN'],
    [
      { bands: [{ name: 'ST_B10', unit: 'kelvin' }] },
      { platform: 'landsat-8' },
      'BRIGHTNESS_TEMPERATURE',
      'KELVIN, SURFACE_TEMPERATURE',
    ],
  ])('%j of %j is not available in %s', async (fields, properties, units, available) => {
    const { status, message } = await failure(await withBand(fields, { properties }), 'v', units)
    expect([status, message]).toEqual([
      400,
      expect.stringMatching(`not available in ${units}.* Use ${available}`),
    ])
  })

  test('defaultUnits PHYSICAL scales every band', async () => {
    const id = await withBand({ 'raster:scale': 0.01 })
    expect(await read(id, 'v', undefined, { width: 1 })).toEqual([9000])
    ok(await admin.patch(`/stac/collections/${id}/settings`, { defaultUnits: 'PHYSICAL' }))
    expect(await read(id, 'v', undefined, { width: 1 })).toEqual([90])
  })
})

describe("the owner's override", () => {
  test('survives the reingestion of a BYOC tile, and can turn no-data off', async () => {
    const collection = await byocCollection(server)
    const tile = await collection.ingest('v.tif', { 'v.tif': fileOf([0, 400], { nodata: 0 }) })
    expect(await read(collection.type, 'v', 'PHYSICAL')).toEqual([null, 400])
    await setBands(collection.type, { v: { scale: 0.01, offset: 1, nodata: 'none' } })
    await collection.reingest(tile.id)
    expect(await read(collection.type, 'v', 'PHYSICAL')).toEqual([1, 5])
  })

  test("changes a map's stretch and ETag at once, and keeps the URLs of its layers", async () => {
    const id = await sceneWith({ a: { pixels: [1000, 2000] }, b: { pixels: [1, 2] }, c: { pixels: [1, 2] } })
    const before = await admin.get(getMap(id, 'BAND_a'))
    const [low, high] = await pixelsOf(before)
    await setBands(id, {
      a: { scale: -1, commonName: 'red' },
      b: { commonName: 'green' },
      c: { commonName: 'blue' },
    })
    const after = await admin.get(getMap(id, 'BAND_a'), { 'if-none-match': before.headers.get('etag') })
    expect(await pixelsOf(after)).toEqual([high, low])
    expect(ok(await admin.get(`/api/v1/maps/${id}`)).layers.map((layer) => layer.id)).toEqual(['TRUE_COLOR'])
  })
})

describe('hrefs', () => {
  const NOT_ALLOWED = 'http://localhost:1/v.tif'

  async function withFiles(bucket, files, asset) {
    const folder = unique('hrefs')
    for (const [name, value] of Object.entries(files))
      await server.put(bucket, `${folder}/${name}`, fileOf([value]))
    const owner = await server.account({ buckets: [bucket] })
    const assets = asset(`s3://${bucket}/${folder}`)
    const bands = Object.fromEntries(Object.keys(assets).map((key) => [key, [1]]))
    const id = await collectionOf(server, [{ bands, assets }], { owner })
    return { id, owner, request: requestOf(id, 'v', 'DN', { width: 1 }) }
  }

  test.each([
    ['local', { 'north field+1.tif': 5 }, 'north%20field%2B1.tif'],
    ['remote', { 'north field+1.tif': 5 }, 'north field%2B1.tif'],
    ['local', { 'żółć 100%.tif': 5 }, '%C5%BC%C3%B3%C5%82%C4%87%20100%25.tif'],
    ['remote', { 'a%20b.tif': 5, 'a b.tif': 6 }, 'a%20b.tif'],
  ])('in %s, %j is read, ordered and downloaded as %s', async (bucket, files, name) => {
    const { id, owner, request } = await withFiles(bucket, files, (folder) => ({
      v: { href: `${folder}/${name}` },
    }))
    expect(await valuesOf(owner, request)).toEqual([5])
    expect((await ordered(id)).values).toEqual([5])
    const { assets } = ok(await owner.get(`/stac/collections/${id}/items/scene-0`))
    expect((await owner.get(assets.v.href)).bytes).toEqual(fileOf([5]))
  })

  test('an alternate replaces a missing file, and only a missing one', async () => {
    for (const [files, expected] of [
      [{ 'copy.tif': 6 }, 6],
      [{ 'v.tif': 5, 'copy.tif': 6 }, 5],
    ]) {
      const { id, owner, request } = await withFiles('remote', files, (folder) => ({
        v: { href: `${folder}/v.tif`, alternate: { mirror: { href: `${folder}/copy.tif` } } },
      }))
      expect(await valuesOf(owner, request)).toEqual([expected])
      expect((await ordered(id)).values).toEqual([expected])
    }
  })

  test('the first alternate that the owner may read replaces an href that is not allowed', async () => {
    const at = (href) => ({
      href: NOT_ALLOWED,
      alternate: { other: { href: 's3://local/v.tif' }, s3: { href } },
    })
    const { id, owner, request } = await withFiles('remote', { 'v 1.tif': 5, 'notes.txt': 6 }, (folder) => ({
      v: at(`${folder}/v%201.tif`),
      notes: {
        ...at(`${folder}/notes.txt`),
        href: 'gs://bucket/notes.txt',
        type: 'text/plain',
        roles: ['metadata'],
      },
    }))
    expect(await valuesOf(owner, request)).toEqual([5])
    const { files } = await fulfil(owner, orderOf(id))
    expect(Object.values(files)).toEqual(expect.arrayContaining([fileOf([5]), fileOf([6])]))

    const denied = await withFiles('remote', {}, () => ({ v: at('s3://local/w.tif') }))
    expect(await errorOf(denied.owner, denied.request)).toMatchObject({
      status: 403,
      message: expect.stringMatching('localhost'),
    })
  })
})
