import { beforeAll, describe, expect, test } from 'vitest'
import {
  box,
  collectionOf,
  errorOf,
  polygon,
  readTiff,
  requestFor,
  script,
  valuesOf,
} from '../../support/imagery.js'
import { sharedServer } from '../../support/server.js'

let server
beforeAll(async () => {
  server = await sharedServer()
})

const VALUE = script(['v', 'dataMask'], '[s.dataMask ? s.v : -1]')
const run = (id, options, source = VALUE) => valuesOf(server.admin, requestFor(id, source, options))
const MISSING = { v: { href: 's3://local/nowhere.tif' } }

describe('the mosaic rule', () => {
  const under = { date: '2024-06-01', bands: { v: [1, 1, 1, 1] } }
  const over = { date: '2024-06-02', bands: { v: [2, 0, 2] } }

  test('fill lets no-data fall through', async () => {
    expect(await run(await collectionOf(server, [under, over]), { width: 5 })).toEqual([2, 1, 2, 1, -1])
  })

  test('cover keeps the top scene even where it has no data', async () => {
    const id = await collectionOf(server, [under, over], { settings: { mosaicRule: 'cover' } })
    expect(await run(id, { width: 5 })).toEqual([2, -1, 2, 1, -1])
  })

  test('a cover geometry clips its scene', async () => {
    const properties = { 'swath:cover': { crs: 'EPSG:32633', geometry: polygon(box(2)) } }
    const id = await collectionOf(server, [under, { ...over, properties }], {
      settings: { mosaicRule: 'cover' },
    })
    expect(await run(id, { width: 4 })).toEqual([2, -1, 1, 1])
  })

  test('a pixel comes whole from one scene', async () => {
    const id = await collectionOf(server, [
      { date: '2024-06-01', bands: { a: [1, 1], b: [10, 10] } },
      { date: '2024-06-02', bands: { a: [2, 2], b: [20, 0] } },
    ])
    expect(await run(id, {}, script(['a', 'b'], '[s.a + s.b]'))).toEqual([22, 11])
  })

  test('scenes of different types and scales mix', async () => {
    const id = await collectionOf(server, [
      { date: '2024-06-01', bands: { v: Float32Array.of(0.25, 0.25, 0.25) } },
      { date: '2024-06-02', bands: { v: [3, 3, 0] }, raster: { scale: 2, offset: 1 } },
      { date: '2024-06-03', bands: { v: Uint8Array.of(5, 0, 0) }, raster: { scale: 0.5 } },
    ])
    const input = [{ bands: ['v'], units: 'PHYSICAL' }]
    expect(await run(id, { width: 3 }, script(input, '[s.v]'))).toEqual([2.5, 7, 0.25])
    const all = script(input, 's.map((one) => one.v)', { mosaicking: 'TILE', bands: 3 })
    expect(await run(id, { width: 1 }, all)).toEqual([2.5, 7, 0.25])
  })

  test('reading stops once the image is full, and a scene that is needed but unreadable is named', async () => {
    const id = await collectionOf(server, [{ ...under, assets: MISSING }, over])
    const reply = await server.admin.post('/api/v1/process', requestFor(id, VALUE, { width: 1 }))
    expect([reply.headers.get('x-scenes-found'), reply.headers.get('x-scenes-used')]).toEqual(['2', '1'])
    expect(await errorOf(server.admin, requestFor(id, VALUE))).toMatchObject({
      status: 400,
      message: expect.stringMatching(/"scene-0".*nowhere\.tif/),
    })
  })

  test('blocks join without seams, and leave the cached pixels as they were', async () => {
    const [width, height] = [700, 530]
    const pattern = (value) => Uint16Array.from({ length: width * height }, (_, i) => value(i))
    const top = pattern((i) => (i % 7 === 0 ? 0 : 1 + (i % 60_000)))
    const id = await collectionOf(server, [
      { date: '2024-06-01', height, bands: { v: pattern(() => 65_000) } },
      { date: '2024-06-02', height, bands: { v: top } },
    ])
    const mosaic = await run(id, { width, height })
    expect(mosaic.findIndex((value, i) => value !== (top[i] || 65_000))).toBe(-1)
    const alone = await run(id, { width, height, dataFilter: { timeRange: { from: '2024-06-02' } } })
    expect(alone.findIndex((value, i) => value !== (top[i] || -1))).toBe(-1)
  })
})

describe('dataFilter', () => {
  let id
  beforeAll(async () => {
    const scene = (day, cloud) => ({
      date: `2024-06-0${day}`,
      bands: { v: [day] },
      properties: { 'eo:cloud_cover': cloud },
    })
    id = await collectionOf(server, [scene(1, 30), scene(2, 10), scene(3, 40), scene(4, 90)], {
      bucket: 'remote',
    })
  })

  test.each([
    [{}, 4],
    [{ mosaickingOrder: 'leastRecent' }, 1],
    [{ mosaickingOrder: 'leastCC' }, 2],
    [{ maxCloudCoverage: 40 }, 3],
    [{ timeRange: { from: '..', to: '2024-06-02T10:00:00Z' } }, 2],
    [{ timeRange: { to: '2024-06-03' } }, 3],
    [{ filter: 'eo:cloud_cover BETWEEN 20 AND 35' }, 1],
    [{ filter: { op: '=', args: [{ property: 'id' }, 'scene-2'] } }, 3],
    [{ timeRange: { from: '2030-01-01T00:00:00Z' } }, -1],
  ])('%j', async (dataFilter, day) => {
    expect(await run(id, { width: 1, dataFilter })).toEqual([day])
  })
})

describe('bounds', () => {
  test('a geometry masks, and sets the extent when there is no bbox', async () => {
    const id = await collectionOf(server, [{ bands: { v: [1, 2, 3, 4] } }])
    const geometry = polygon(box(2, 1, 1))
    expect(await run(id, { width: 4, bounds: { geometry } })).toEqual([-1, 2, 3, -1])
    expect(await run(id, { bounds: { geometry, bbox: null } })).toEqual([2, 3])
  })

  test.each([
    [{ width: 10, height: null }, [10, 5]],
    [{ width: null, height: 10 }, [20, 10]],
    [{ width: null, height: null, resx: 3, resy: 5 }, [13, 4]],
    [{ width: null, height: null }, [256, 256]],
  ])('the size %j', async (output, size) => {
    const request = requestFor(await collectionOf(server, []), VALUE, { width: 4, height: 2, output })
    const { image } = await readTiff((await server.admin.post('/api/v1/process', request)).bytes)
    expect([image.getWidth(), image.getHeight()]).toEqual(size)
    expect(image.getBoundingBox().map(Math.round)).toEqual(box(4, 2))
  })

  test('a bbox may cross the antimeridian', async () => {
    const id = await collectionOf(server, [
      { epsg: 4326, bbox: [178, 0, 180, 1], bands: { v: [1, 2] } },
      { epsg: 4326, bbox: [-180, 0, -178, 1], bands: { v: [3, 4] } },
    ])
    expect(await run(id, { bounds: { bbox: [179, 0, -179, 1], properties: null } })).toEqual([2, 3])
    const geometry = {
      type: 'MultiPolygon',
      coordinates: [
        [179, 0, 180, 1],
        [-180, 0, -179, 1],
      ].map((part) => polygon(part).coordinates),
    }
    expect(
      await run(id, { width: 4, bounds: { bbox: [178, 0, -178, 1], geometry, properties: null } }),
    ).toEqual([-1, 2, 3, -1])
    expect(await run(id, { bounds: { bbox: null, geometry, properties: null } })).toEqual([2, 3])
    const mercator = { bbox: [19_926_000, 0, -19_926_000, 100_000], properties: { crs: 'EPSG:3857' } }
    expect(await run(id, { bounds: mercator })).toEqual([2, 3])
  })

  test.each(['BILINEAR', 'BICUBIC'])('%s interpolates, and never blends no-data in', async (upsampling) => {
    const id = await collectionOf(server, [
      { bands: { v: [100, 200, 200, 200, 200, 9999] }, raster: { nodata: 9999 } },
    ])
    const values = await run(id, { width: 6, output: { width: 12, height: 2 }, processing: { upsampling } })
    expect(values[1]).toBeGreaterThan(110)
    expect(values[1]).toBeLessThan(130)
    expect(values.slice(6, 12)).toEqual([200, 200, 200, 200, -1, -1])
  })
})

describe('bands and units', () => {
  const one = async (scene, band, units, processing, settings) => {
    const id = await collectionOf(server, [scene], { settings })
    return run(id, { processing }, script([{ bands: [band], units }], `[s.${band}]`))
  }
  const floats = (...values) => values.map(Math.fround)
  const sentinel = (properties) => ({
    bands: { red: [500, 3000] },
    raster: { scale: 0.0001, offset: -0.1 },
    assets: { red: { 'eo:bands': [{ name: 'red', common_name: 'red' }] } },
    properties: { constellation: 'sentinel-2', ...properties },
  })

  test('harmonizeValues takes the offset out of DN and clamps negatives', async () => {
    expect(await one(sentinel(), 'B04')).toEqual(floats(0, 0.2))
    expect(await one(sentinel(), 'B04', 'DN')).toEqual([0, 2000])
    expect(await one(sentinel(), 'B04', undefined, { harmonizeValues: false })).toEqual(floats(-0.05, 0.2))
    expect(await one(sentinel(), 'B04', 'dn', { harmonizeValues: false })).toEqual([500, 3000])
  })

  test('an offset that Earth Search has applied is not applied again', async () => {
    expect(await one(sentinel({ 'earthsearch:boa_offset_applied': true }), 'B04')).toEqual(floats(0.05, 0.3))
  })

  test('the processing baseline replaces a missing scale', async () => {
    const scene = { bands: { B04: [500, 3000] }, properties: { 's2:processing_baseline': '05.10' } }
    expect(await one(scene, 'B04')).toEqual(floats(0, 0.2))
  })

  test("Landsat's band numbers depend on the satellite", async () => {
    const scene = {
      bands: { nir08: [5, 5], swir16: [6, 6], red: [4, 4] },
      properties: { platform: 'landsat-8' },
    }
    expect(await one(scene, 'B05')).toEqual([5, 5])
    expect(await one({ ...scene, properties: { platform: 'landsat-5' } }, 'B05')).toEqual([6, 6])
  })

  test("a collection's default units apply where the script names none", async () => {
    const scene = { bands: { B04: [500, 3000] }, raster: { scale: 0.0001 } }
    expect(await one(scene, 'B04', undefined, {}, { defaultUnits: 'DN' })).toEqual([500, 3000])
    expect(await one(scene, 'B04', 'REFLECTANCE', {}, { defaultUnits: 'DN' })).toEqual(floats(0.05, 0.3))
  })

  test('pure red in a file with no-data 0 is data', async () => {
    const names = ['r', 'g', 'b'].map((name) => ({ name, nodata: 0 }))
    const id = await collectionOf(server, [
      { width: 2, bands: { rgb: Uint8Array.of(255, 0, 0, 0, 0, 0) }, assets: { rgb: { bands: names } } },
    ])
    expect(await run(id, {}, 'return [r / 255, g, b, dataMask]')).toEqual([255, 0, 0, 255, 0, 0, 0, 0])
  })
})
