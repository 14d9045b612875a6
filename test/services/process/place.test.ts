// Where pixels are, through each API.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { at, readLocal, STATISTICAL, submit, V1, V2, v2Request } from '../../support/batch.js'
import { ntv2 } from '../../support/grids.js'
import { box, collectionOf, polygon, requestFor, script, valuesOf } from '../../support/imagery.js'
import { fulfil, orderOf } from '../../support/orders.js'
import { temporaryFolder } from '../../support/processes.js'
import { deployment, sharedServer, unique } from '../../support/server.js'
import { ok } from '../../support/stac.js'
import { geotiff } from '../../support/tiff.js'

const COPY = script(['A'], '[s.A]')
const server = await sharedServer()

/** A collection of one item with one file. */
async function collectionWith(client, href, geometry, { properties, ...more } = {}) {
  const id = unique('place')
  ok(await client.post('/stac/collections', { id }))
  const item = {
    ...{ type: 'Feature', id: 'scene-0', geometry, ...more },
    properties: { datetime: '2024-06-01T10:00:00Z', ...properties },
    assets: { A: { href, type: 'image/tiff' } },
  }
  ok(await client.post(`/stac/collections/${id}/items`, item))
  return id
}

/** The value at a longitude and a latitude. */
async function valueAt(client, type, [x, y]) {
  const bounds = { bbox: [x - 1e-6, y - 1e-6, x + 1e-6, y + 1e-6], properties: null }
  return (await valuesOf(client, requestFor(type, COPY, { width: 1, bounds })))[0]
}

describe('a file in the Korean 1985 datum', () => {
  // pyproj puts 127 E, 37.5 N at 199930.28, 444198.85, which is in column 5 and row 7 of these 1 m pixels.
  const file = { origin: [199_925, 444_206], pixel: 1 }
  const around = polygon([126.99, 37.49, 127.01, 37.51])

  test.each([
    ['its own keys', 5174, {}],
    ['proj:code', null, { 'proj:code': 'EPSG:5174' }],
  ])('is placed by %s', async (_, epsg, properties) => {
    const href = await server.put('local', `${unique('korea')}.tif`, geotiff({ ...file, epsg }))
    const type = await collectionWith(server.admin, href, around, { properties })
    expect(await valueAt(server.admin, type, [127, 37.5])).toBe(1 + 5 + 16 * 7)
  })
})

test("the operator's grid shifts a datum, in the API and in render threads", async () => {
  const [grids, files] = [temporaryFolder(), temporaryFolder()]
  // PROJ's name for the grid of NZGD49. This one moves points 0.02 degrees east and 0.03 north, far from the true shift.
  writeFileSync(
    join(grids, 'nzgd2kgrid0005.gsb'),
    ntv2([166, -48, 180, -34], { eastward: 72, northward: 108 }),
  )
  writeFileSync(join(files, 'nz.tif'), geotiff({ epsg: 4272, origin: [173, -41], pixel: 0.01 }))
  const own = await deployment()
  onTestFinished(() => own.close())
  const { admin } = await own.serve(['--bucket', `nz=${files}`], { env: { SWATH_PROJ_GRIDS: grids } })
  const type = await collectionWith(admin, 's3://nz/nz.tif', polygon([172, -42, 174, -40]))
  expect(await valueAt(admin, type, [173.055, -41.055])).toBe(1 + 3 + 16 * 8)

  const named = {
    bbox: [173.03, -41.09, 173.04, -41.08],
    properties: { crs: '+proj=longlat +ellps=intl +nadgrids=nzgd2kgrid0005.gsb' },
  }
  const request = requestFor(type, COPY, { width: 1, bounds: named })
  expect(await valuesOf(admin, request)).toEqual([1 + 3 + 16 * 8])
  expect((await server.admin.post('/api/v1/process', request)).text).toMatch(
    /needs the grid nzgd2kgrid0005.gsb/,
  )
})

describe('a bbox is any two opposite corners', () => {
  const orders = ([west, south, east, north]) => [
    [west, north, east, south],
    [east, south, west, north],
    [east, north, west, south],
  ]

  test.each([
    [32633, box(2, 2)],
    [4326, [15, 45, 17, 47]],
  ])('in EPSG:%i', async (epsg, bbox) => {
    const type = await collectionOf(server, [{ bands: { A: [1, 2, 3, 4] }, height: 2, epsg, bbox }])
    for (const corners of orders(bbox)) {
      const bounds = { bbox: corners, properties: { crs: `EPSG:${epsg}` } }
      expect(await valuesOf(server.admin, requestFor(type, COPY, { height: 2, bounds }))).toEqual([
        1, 2, 3, 4,
      ])
    }
  })
})

describe('a ring that crosses the antimeridian without being split', () => {
  const STATISTICS = `
    function setup() { return { input: ['A', 'dataMask'], output: [{ id: 'a', bands: 1 }, { id: 'dataMask', bands: 1 }] } }
    function evaluatePixel(s) { return { a: [s.A], dataMask: [s.dataMask] } }`
  const aggregation = {
    timeRange: { from: '2024-06-01T00:00:00Z', to: '2024-06-02T00:00:00Z' },
    aggregationInterval: { of: 'P1D' },
    resx: 0.25,
    resy: 0.25,
    evalscript: STATISTICS,
  }
  const bbox = [179, 0, -179, 0.25]
  // It holds the pixels 4, 5 and 6 of the 8 in the bbox.
  const ring = polygon([179.75, 0, -179.5, 0.25])
  const statsOf = ({ data }) => data[0].outputs.a.bands.B0.stats
  let type

  beforeAll(async () => {
    const file = geotiff({ width: 8, height: 1, tile: 0, epsg: 4326, origin: [179, 0.25], pixel: 0.25 })
    const href = await server.put('local', `${unique('fiji')}.tif`, file)
    type = await collectionWith(server.admin, href, polygon(bbox), { bbox })
  })

  test.each([[bbox], [[179, 0, 181, 0.25]], [[-181, 0, -179, 0.25]]])('masks Process in %j', async (bbox) => {
    const request = requestFor(type, COPY, { width: 8, bounds: { bbox, geometry: ring, properties: null } })
    expect(await valuesOf(server.admin, request)).toEqual([0, 0, 0, 4, 5, 6, 0, 0])
  })

  test.each([[bbox], [null]])('has statistics, with the bbox %j', async (bbox) => {
    const input = { bounds: { bbox, geometry: ring }, data: [{ type }] }
    const stats = statsOf(ok(await server.admin.post('/api/v1/statistics', { input, aggregation })))
    expect(stats).toMatchObject({ min: 4, max: 6, mean: 5 })
  })

  test('is searched for where it is', async () => {
    const elsewhere = await collectionWith(server.admin, 's3://local/none.tif', polygon([10, 0, 11, 1]))
    const found = ok(
      await server.admin.post('/stac/search', { collections: [type, elsewhere], intersects: ring }),
    )
    expect(found.features.map(({ collection }) => collection)).toEqual([type])
  })

  test('is a feature of Batch Statistical', async () => {
    const features = [{ type: 'Feature', id: 1, properties: {}, geometry: ring }]
    const file = await server.put(
      'local',
      unique('parcels'),
      JSON.stringify({ type: 'FeatureCollection', features }),
    )
    const folder = `s3://local/${unique('statistics')}`
    const input = { features: at(file), data: [{ type }] }
    const job = await submit(server.admin, STATISTICAL, { input, aggregation, output: at(folder) })
    await job.run()
    const { response } = JSON.parse(readLocal(server, `${folder}/${job.id}/1.json`))
    expect(statsOf(response)).toMatchObject({ min: 4, max: 6, mean: 5 })
  })

  test.each([[bbox], [[-181, 0, -179, 0.25]], [null]])(
    'has batch tiles on both sides, with the bbox %j',
    async (bbox) => {
      const job = await submit(server.admin, V1, {
        processRequest: { input: { bounds: { bbox, geometry: ring }, data: [{ type }] }, evalscript: COPY },
        tilingGrid: { id: 3, resolution: 0.0002 },
        output: { defaultTilePath: `s3://local/${unique('out')}` },
      })
      await job.run('analyse')
      expect((await job.tiles()).map(({ name }) => name).sort()).toEqual(['N00E179', 'N00W180'])
    },
  )

  test('is a feature of Batch V2 only where the bounds hold it', async () => {
    const features = [
      { type: 'Feature', id: 1, properties: { identifier: 'a', resolution: 0.25 }, geometry: ring },
    ]
    const file = await server.put(
      'local',
      unique('parcels'),
      JSON.stringify({ type: 'FeatureCollection', features }),
    )
    const analysed = async (bbox) => {
      const request = { input: { bounds: { bbox }, data: [{ type }] }, evalscript: COPY }
      const input = { type: 'geopackage', features: at(file) }
      return (await submit(server.admin, V2, v2Request(request, {}, input))).run('analyse')
    }
    expect((await analysed([-179.9, 0, -179.6, 1])).tileCount).toBe(1)
    expect((await analysed([10, 0, 11, 1])).tileCount).toBeFalsy()
  })

  test("clips an order's image", async () => {
    const order = await fulfil(server.admin, orderOf(type, [{ clip: { aoi: ring } }]))
    expect(await order.values('clip.tif')).toEqual([4, 5, 6])
  })

  test('is not assumed of a polygon that spans most of the world', async () => {
    const bounds = {
      geometry: polygon([-179.5, -60, 179.5, 60]),
      bbox: [179, 0, 180, 0.25],
      properties: null,
    }
    expect(await valuesOf(server.admin, requestFor(type, COPY, { width: 4, bounds }))).toEqual([1, 2, 0, 0])
  })
})

describe('a global grid from 0 to 360', () => {
  const world = [-180, -90, 180, 90]
  let type

  beforeAll(async () => {
    const value = (x) => (x === 0 ? 100 : x === 35 ? 90 : x)
    const layout = { width: 36, height: 18, tile: 0, epsg: 4326, origin: [0, 90], pixel: 10 }
    const href = await server.put(
      'local',
      `${unique('world')}.tif`,
      geotiff({ ...layout, type: Float32Array, value }),
    )
    type = await collectionWith(server.admin, href, polygon(world), { bbox: world })
  })

  const reprojected = async (...tools) =>
    (await fulfil(server.admin, orderOf(type, tools))).tiff('reproject.tif')

  test('is blended across its edge in Process', async () => {
    const request = requestFor(type, COPY, { width: 2, bounds: { bbox: [-5, 0, 5, 5], properties: null } })
    request.input.data[0].processing = { upsampling: 'BILINEAR' }
    expect(await valuesOf(server.admin, request)).toEqual([92.5, 97.5].map((v) => expect.closeTo(v, 4)))
  })

  test("is blended across its edge by an order's reproject", async () => {
    const { samples } = await reprojected({
      reproject: { projection: 'EPSG:4326', resolution: 5, kernel: 'bilinear' },
    })
    expect([samples[71], samples[0]]).toEqual([92.5, 97.5].map((v) => expect.closeTo(v, 4)))
  })

  test('is clipped across its edge to the area', async () => {
    const order = await fulfil(server.admin, orderOf(type, [{ clip: { aoi: polygon([-20, 0, 20, 10]) } }]))
    const { image, samples } = await order.tiff('clip.tif')
    expect(image.getBoundingBox()).toEqual([-20, 0, 20, 10])
    expect([...samples]).toEqual([34, 90, 100, 1])
  })

  test('fills a world map in another projection', async () => {
    const { image } = await reprojected({ reproject: { projection: 'ESRI:54009', resolution: 100_000 } })
    // Mollweide's ellipse is 36,080 km by 18,040 km.
    expect([image.getWidth(), image.getHeight()]).toEqual([361, 180])
  })

  test('is found by a narrow band that stops short of the antimeridian', async () => {
    const bbox = [-179, 0, 179, 1]
    const local = await collectionOf(server, [{ bands: { A: [7] }, epsg: 4326, bbox: [-10, 0, 10, 1] }])
    expect(ok(await server.admin.post('/stac/search', { collections: [local], bbox })).features).toHaveLength(
      1,
    )
    for (const geometry of [undefined, polygon(bbox)]) {
      const request = requestFor(local, COPY, { width: 3, bounds: { bbox, geometry, properties: null } })
      expect(await valuesOf(server.admin, request)).toEqual([0, 7, 0])
    }
  })
})
