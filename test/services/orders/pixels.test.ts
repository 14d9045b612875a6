// Orders and Process share one pixel path, so they must agree on every pixel and on which pixels have data.
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { box, collectionOf, polygon, readTiff, requestFor, script, valuesOf } from '../../support/imagery.js'
import { fulfil, orderOf } from '../../support/orders.js'
import { sharedServer, unique } from '../../support/server.js'
import { ok } from '../../support/stac.js'
import { geotiff } from '../../support/tiff.js'

const server = await sharedServer()
const { admin } = server
const idsOf = (scenes) => scenes.map((_, i) => `scene-${i}`)
const rgbAsset = (fields) => ({
  rgb: { 'raster:bands': ['r', 'g', 'b'].map((name) => ({ name, ...fields })) },
})

/** Orders every scene, the last on top, and reads the first GeoTIFF as GDAL would. */
async function ordered(id, scenes, tools) {
  const order = await fulfil(admin, orderOf(id, tools, { ids: idsOf(scenes) }))
  expect(order.error_hints).toEqual([])
  return readResult(order)
}

async function readResult(order) {
  const bytes = order.files[Object.keys(order.files).find((path) => path.endsWith('.tif'))]
  const { image, samples } = await readTiff(bytes)
  const bands = image.getSamplesPerPixel()
  const tags = await Promise.all(Array.from({ length: bands }, (_, b) => image.getGDALMetadata(b)))
  const scaled = (value, i) =>
    value * Number(tags[i % bands]?.SCALE ?? 1) + Number(tags[i % bands]?.OFFSET ?? 0)
  const stored = [...samples]
  return { image, bytes, stored, physical: stored.map(scaled), nodata: image.getGDALNoData() }
}

const order = async (scenes, tools, options) =>
  ordered(await collectionOf(server, scenes, options), scenes, tools)
const close = (...values) => values.map((value) => expect.closeTo(value, 6))

describe('bandmath', () => {
  const scene = {
    bands: { red: Int16Array.of(100, -9999, 50, -9999), nir: Int16Array.of(300, -9999, 50, 70) },
    raster: { nodata: -9999 },
  }

  test('has no data where a band of the formula has none', async () => {
    const { stored, nodata } = await order(
      [scene],
      [{ bandmath: { b1: '(b2 - b1) / (b2 + b1)', b2: 'b2', b3: '7', pixel_type: '32R' } }],
    )
    expect([nodata, ...stored]).toEqual([NaN, 0.5, 300, 7, NaN, NaN, NaN, 0, 50, 7, NaN, 70, 7])
  })

  test.each([
    ['b2 - b1', 'Auto', -9999, [200, -9999, 0, -9999]],
    ['b1 - 10099', 'Auto', -9999, [-10_000, -9999, -10_049, -9999]],
    ['b2 - b1', '16U', 65_535, [200, 65_535, 0, 65_535]],
    ['b2', '8U', 255, [254, 255, 50, 70]],
  ])('%s as %s has the no-data value %i, which no result takes', async (b1, pixel_type, nodata, stored) => {
    expect(await order([scene], [{ bandmath: { b1, pixel_type } }])).toMatchObject({ nodata, stored })
  })

  test('keeps a result of 0 apart from a no-data value of 0', async () => {
    const result = await order([{ bands: { a: [9, 1, 0] } }], [{ bandmath: { b1: 'b1 > 5' } }])
    expect(result).toMatchObject({ nodata: 65_535, stored: [1, 0, 65_535] })
  })

  test('that only reorders bands keeps their values and no-data value', async () => {
    const rgb = {
      width: 2,
      bands: { rgb: Uint8Array.of(255, 0, 9, 0, 0, 0) },
      assets: rgbAsset({ nodata: 0 }),
    }
    const result = await order([rgb], [{ bandmath: { b1: 'b3', b2: 'b2', b3: 'b1' } }])
    expect(result).toMatchObject({ nodata: 0, stored: [9, 0, 255, 0, 0, 0] })
  })
})

describe('a composite', () => {
  const composite = [{ composite: {} }]
  const rgb = (...values) => ({
    width: 2,
    bands: { rgb: Uint8Array.from(values) },
    assets: rgbAsset({ nodata: 0 }),
  })

  test('takes a pixel whole from one item, also in a basemap', async () => {
    const scenes = [rgb(50, 60, 70, 50, 60, 70), { ...rgb(200, 0, 0, 0, 0, 0), date: '2024-07-01' }]
    const id = await collectionOf(server, scenes)
    expect((await ordered(id, scenes, composite)).stored).toEqual([200, 0, 0, 50, 60, 70])

    ok(await admin.put(`/compute/ops/item-types/${id}`, { basemap: { quad_size: 256 } }))
    const basemap = { name: 'map', products: [{ mosaic_name: id, quad_ids: ['17749-21117'] }] }
    const { stored } = await readResult(await fulfil(admin, basemap))
    expect(new Set(stored.join().match(/\d+,\d+,\d+/g))).toEqual(new Set(['0,0,0', '200,0,0', '50,60,70']))
  })

  test('prefers an item with every band, and otherwise keeps the bands of the top one', async () => {
    const scenes = [{ bands: { a: [1, 0, 0], b: [10, 10, 10] } }, { bands: { a: [2, 2, 0], b: [0, 0, 0] } }]
    expect((await order(scenes, composite)).stored).toEqual([1, 10, 2, 0, 0, 10])
  })

  test('matches bands by asset, whatever their order in each item', async () => {
    const scenes = [{ bands: { a: [1, 1], b: [10, 10] } }, { bands: { b: [20, 0], a: [2, 0] } }]
    expect((await order(scenes, composite)).stored).toEqual([2, 20, 1, 10])
  })

  test('of items with different offsets has physical values', async () => {
    const scenes = [
      { bands: { a: [1500, 1500] }, raster: { scale: 1e-4 } },
      { bands: { a: [1500, 0] }, raster: { scale: 1e-4, offset: -0.1 } },
    ]
    expect((await order(scenes, composite)).physical).toEqual(close(0.05, 0.15))
  })

  test("keeps a value that is another item's no-data value", async () => {
    const scenes = [{ bands: { a: [5, 5, 0] } }, { bands: { a: [0, 9, 9] }, raster: { nodata: 9 } }]
    expect(await order(scenes, composite)).toMatchObject({ nodata: 65_535, stored: [0, 5, 65_535] })
  })
})

describe('the tags of a delivered file', () => {
  const sentinel = (properties, raster) => ({
    bands: { B04: [1500], B08: [3000] },
    raster,
    properties: { constellation: 'sentinel-2', ...properties },
  })
  const applied = { 'earthsearch:boa_offset_applied': true }

  test.each([
    [applied, { scale: 1e-4, offset: -0.1 }, [0.15, 0.3]],
    [{}, { scale: 1e-4, offset: -0.1 }, [0.05, 0.2]],
    [{ 's2:processing_baseline': '05.10' }, {}, [0.05, 0.2]],
  ])('for %j and %j mean %j', async (properties, raster, values) => {
    expect((await order([sentinel(properties, raster)], [])).physical).toEqual(close(...values))
  })

  test('are corrected in a single file, which is otherwise copied', async () => {
    const metadata =
      '<Item name="SCALE" sample="0" role="scale">0.0001</Item><Item name="OFFSET" sample="0" role="offset">-0.1</Item>'
    const file = geotiff({ width: 1, height: 1, tile: 0, value: () => 1500, metadata })
    const assets = { B04: { href: await server.put('local', `${unique('tagged')}.tif`, file) } }
    const scene = (properties) => ({ ...sentinel(properties), bands: { B04: [1] }, assets })
    expect((await order([scene(applied)], [])).physical).toEqual(close(0.15))
    expect((await order([scene({})], [])).bytes).toEqual(file)
  })
})

test('a cover geometry masks an ordered item', async () => {
  const properties = { 'swath:cover': { crs: 'EPSG:32633', geometry: polygon(box(2)) } }
  expect((await order([{ bands: { a: [1, 2, 3] }, properties }], [])).stored).toEqual([1, 2, 0])
})

test('interpolation blends the zeros of an RGB file, in Process and in an order', async () => {
  const scenes = [
    { width: 2, bands: { rgb: Uint8Array.of(200, 0, 0, 200, 100, 0) }, assets: rgbAsset({ nodata: 0 }) },
  ]
  const id = await collectionOf(server, scenes)
  const row = [0, 25, 75, 100].flatMap((green) => [200, green, 0])
  const reproject = { projection: 'EPSG:32633', resolution: 5, kernel: 'bilinear' }
  expect((await ordered(id, scenes, [{ reproject }])).stored).toEqual([...row, ...row])
  const options = { output: { width: 4, height: 2 }, processing: { upsampling: 'BILINEAR' } }
  const request = requestFor(id, script(['r', 'g', 'b'], '[s.r, s.g, s.b]', { bands: 3 }), options)
  expect(await valuesOf(admin, request)).toEqual([...row, ...row].map((value) => expect.closeTo(value, 3)))
})

test('tiles of a reprojected item are resampled once, as Process does', async () => {
  const scenes = [{ bands: { a: Float32Array.of(100, 200, 400, 800) } }]
  const id = await collectionOf(server, scenes)
  const tools = [
    { reproject: { projection: 'EPSG:32633', kernel: 'bilinear' } },
    { tile: { tile_size: 2, origin_x: 500_005, origin_y: 5_099_990, name_template: '{tilex}_{tiley}' } },
  ]
  const { values } = await fulfil(admin, orderOf(id, tools))
  expect((await values('/0_0.tif')).slice(2)).toEqual([expect.closeTo(150, 3), expect.closeTo(300, 3)])
})

const STORAGE = [
  [Uint8Array, 0],
  [Uint8Array, 255],
  [Uint16Array, 0],
  [Uint16Array, undefined],
  [Int16Array, -9999],
  [Float32Array, -9999],
  [Float32Array, NaN],
]
const BAND_NAMES = { single: ['a'], rgb: ['r', 'g', 'b'], separate: ['a', 'b'], mixed: ['a', 'b'] }
const KERNELS = { near: 'NEAREST', bilinear: 'BILINEAR', cubic: 'BICUBIC' }

const cases = fc.record({
  storage: fc.constantFrom(...STORAGE),
  /** `mixed` has a second file of half the resolution. */
  layout: fc.constantFrom(...Object.keys(BAND_NAMES)),
  mosaicRule: fc.constantFrom('fill', 'fill', 'cover'),
  sameScale: fc.boolean(),
  scenes: fc.array(
    fc.record({
      left: fc.nat(6),
      top: fc.nat(6),
      seed: fc.nat(1000),
      raster: fc.constantFrom({}, { scale: 0.5 }, { scale: 0.25, offset: -10 }),
      covered: fc.boolean(),
    }),
    { minLength: 1, maxLength: 3 },
  ),
  reproject: fc.option(
    fc.record({
      target: fc.constantFrom(
        ['EPSG:32633', 4],
        ['EPSG:32633', 17],
        ['EPSG:32634'],
        ['EPSG:3857', 9],
        ['EPSG:4326'],
      ),
      kernel: fc.constantFrom(...Object.keys(KERNELS)),
    }),
    { freq: 4 },
  ),
})

const SIDE = 12

async function buildScene({ storage: [type, nodata], layout, sameScale, scenes, reproject }, n) {
  const { left, top, seed, covered } = scenes[n]
  const bbox = box(SIDE, SIDE, left, top)
  const random = (...keys) =>
    Math.abs(Math.sin(keys.reduce((sum, key) => 31.7 * sum + key, seed + n)) * 1e4) % 1
  const value = (x, y, band) => {
    if (nodata !== undefined && random(x >> 1, y >> 1) < 0.2) return nodata
    // One band alone has the no-data value. Cubic kernels would overshoot below the zeros of an RGB file.
    if (nodata !== undefined && reproject?.kernel !== 'cubic' && random(x, y, band, 1) < 0.1) return nodata
    return 80 + 80 * random(x, y, band)
  }
  const fields = { nodata: Number.isNaN(nodata) ? 'nan' : nodata, ...scenes[sameScale ? 0 : n].raster }
  const assets = {}
  for (const [k, key] of (layout === 'rgb' ? ['rgb'] : BAND_NAMES[layout]).entries()) {
    const side = layout === 'mixed' && k === 1 ? SIDE / 2 : SIDE
    const file = geotiff({
      ...{ type, width: side, height: side, bands: layout === 'rgb' ? 3 : 1 },
      ...{ origin: [bbox[0], bbox[3]], pixel: (10 * SIDE) / side },
      value: (x, y, band) => value(x, y, band + k),
    })
    const href = await server.put('local', `${unique(key)}.tif`, file)
    assets[key] = { href, ...(layout === 'rgb' ? rgbAsset(fields).rgb : { 'raster:bands': [fields] }) }
  }
  const cover = { crs: 'EPSG:32633', geometry: polygon(box(7.3, 9.3, left + 1.1, top + 1.1)) }
  return {
    bands: Object.fromEntries(Object.keys(assets).map((key) => [key, [1]])),
    date: `2024-06-0${n + 1}`,
    properties: covered ? { 'swath:cover': cover } : {},
    ...{ bbox, assets },
  }
}

test('an order and a Process request for the same grid give the same pixels and masks', async () => {
  const seen = { data: 0, masked: 0 }
  const check = async (given) => {
    const { storage, layout, mosaicRule, reproject } = given
    const scenes = await Promise.all(given.scenes.map((_, n) => buildScene(given, n)))
    const id = await collectionOf(server, scenes, { settings: { mosaicRule } })
    const [crs, resolution] = reproject?.target ?? ['EPSG:32633']
    const tools = [
      ...(reproject ? [{ reproject: { projection: crs, resolution, kernel: reproject.kernel } }] : []),
      ...(scenes.length > 1 || !reproject ? [{ composite: {} }] : []),
    ]
    const { image, stored, physical, nodata } = await ordered(id, scenes, tools)

    const names = BAND_NAMES[layout]
    const count = names.length
    const kernel = KERNELS[reproject?.kernel ?? 'near']
    const input = [{ bands: [...names, 'dataMask'], units: 'PHYSICAL' }]
    const request = requestFor(
      id,
      script(input, `[s.dataMask, s.${names.join(', s.')}]`, { bands: count + 1 }),
      {
        width: image.getWidth(),
        height: image.getHeight(),
        bounds: { bbox: image.getBoundingBox(), properties: { crs } },
        processing: { upsampling: kernel, downsampling: kernel },
      },
    )
    const rendered = await valuesOf(admin, request)

    // An order rounds interpolated integers, and stores 1 for a value that would round to the no-data value 0.
    const rounds = kernel !== 'NEAREST' && storage[0] !== Float32Array
    const tolerance = (number) => (!rounds ? 1e-4 : number === 1 ? 1 : 0.5001)
    // A file of integers without a no-data value has 0 in empty pixels.
    const isData = (value) => !Object.is(value, nodata ?? 0)
    const wrong = []
    for (let i = 0; i < stored.length / count; i++) {
      const [dataMask, ...values] = rendered.slice(i * (count + 1), (i + 1) * (count + 1))
      const [numbers, meaning] = [stored, physical].map((all) => all.slice(i * count, (i + 1) * count))
      const hasData = layout === 'rgb' && nodata === 0 ? numbers.some(isData) : numbers.every(isData)
      const same = values.every((value, b) => Math.abs(value - meaning[b]) <= tolerance(numbers[b]))
      if (hasData !== (dataMask === 1) || (hasData && !same))
        wrong.push({ i, dataMask, values, numbers, meaning })
      seen[hasData ? 'data' : 'masked']++
    }
    expect(wrong.slice(0, 3)).toEqual([])
  }
  await fc.assert(fc.asyncProperty(cases, check), { numRuns: 40, endOnFailure: true })
  expect(Math.min(seen.data, seen.masked)).toBeGreaterThan(2000)
})
