import proj4 from 'proj4'
import { describe, expect, test } from 'vitest'
import { box, collectionOf, polygon } from '../../support/imagery.js'
import { fulfil, orderOf, refusalOf } from '../../support/orders.js'
import { sharedServer, unique } from '../../support/server.js'
import { ok } from '../../support/stac.js'

const server = await sharedServer()
const { admin } = server
const toLonLat = proj4('+proj=utm +zone=33 +datum=WGS84', 'EPSG:4326').forward
/** A little inside these pixels. */
const aoi = (...pixels) =>
  polygon(
    box(...pixels).map((edge, side) => edge + (side < 2 ? 1 : -1)),
    toLonLat,
  )
const setProfile = async (id, profile) => ok(await admin.put(`/compute/ops/item-types/${id}`, profile))

const XML = `<?xml version="1.0" encoding="UTF-8"?>
<ps:Observation xmlns:ps="urn:ps" xmlns:gml="urn:gml"><ps:by>Zoë</ps:by>
  <ps:Footprint><gml:Polygon><gml:coordinates>0,0</gml:coordinates></gml:Polygon></ps:Footprint>
  <ps:ProductInformation><ps:fileName>old.tif</ps:fileName><ps:numRows>1</ps:numRows><ps:numColumns>4</ps:numColumns></ps:ProductInformation>
  <ps:bandSpecificMetadata><ps:bandNumber>2</ps:bandNumber><ps:reflectanceCoefficient>4e-05</ps:reflectanceCoefficient></ps:bandSpecificMetadata>
  <ps:bandSpecificMetadata><ps:bandNumber>1</ps:bandNumber><ps:reflectanceCoefficient>2e-05</ps:reflectanceCoefficient></ps:bandSpecificMetadata>
</ps:Observation>`

const [CLEAR, CLOUD, BLACK] = [
  [1, 0, 0, 0, 0, 0, 90, 0],
  [0, 0, 0, 0, 0, 1, 70, 2],
  [0, 0, 0, 0, 0, 0, 0, 1],
]

/** Four pixels as Planet delivers them: two bands in one file, a UDM2 and an XML. The last pixel is empty. */
async function planetScenes(more = [{}], xml = XML) {
  const scenes = more.map((scene) => ({
    width: 4,
    bands: {
      analytic: [1000, 2000, 3000, 4000, 5000, 6000, 0, 0],
      udm2: Uint8Array.from([CLEAR, CLOUD, CLEAR, BLACK].flat()),
    },
    ...scene,
  }))
  const id = await collectionOf(server, scenes)
  const href = await server.put('local', `${unique('xml')}.xml`, xml)
  for (const i of more.keys())
    ok(await admin.patch(`/stac/collections/${id}/items/scene-${i}`, { assets: { metadata: { href } } }))
  return id
}
const planet = await planetScenes()
const plain = await collectionOf(server, [
  { height: 2, bands: { red: [1, 2, 3, 4, 5, 6], nir: [11, 12, 13, 14, 15, 0], SCL: [4, 4, 5, 5, 9, 9] } },
])

describe('bundles', () => {
  test('join a file for each band into one image, and keep masks apart', async () => {
    const order = await fulfil(admin, orderOf(plain))
    expect(order.names).toEqual(['scene-0.tif', 'scene-0_SCL.tif', 'scene-0_metadata.json', 'manifest.json'])
    expect(await order.values('0.tif')).toEqual([1, 11, 2, 12, 3, 13, 4, 14, 5, 15, 6, 0])
  })

  test('have their own band order, an alias, and a fallback', async () => {
    const alias = unique('PSScene')
    await setProfile(plain, { aliases: [alias], bundles: { swapped: ['nir', 'red'], thermal: ['lwir'] } })
    const order = await fulfil(admin, orderOf(alias, [], { bundle: 'thermal,swapped' }))
    expect(Object.keys(order.files)[0]).toBe(`${alias}/scene-0_swapped.tif`)
    expect((await order.values('swapped.tif')).slice(0, 2)).toEqual([11, 1])
    expect(await refusalOf(admin, orderOf(alias, [], { bundle: 'thermal' }))).toContain(
      'lacks the raster assets',
    )
  })
})

test('tools run in their own order, and each adds its suffix', async () => {
  const tools = [
    { file_format: { format: 'COG' } },
    { bandmath: { b1: 'b2 - b1' } },
    { clip: { aoi: aoi(2, 1, 1) } },
    { toar: {} },
  ]
  const order = await fulfil(admin, orderOf(planet, tools))
  expect(order.names.slice(0, 3)).toEqual([
    'scene-0_analytic_toar_clip_bandmath_file_format.tif',
    'scene-0_udm2_clip.tif',
    'scene-0_metadata_clip.xml',
  ])
  expect(await order.values('file_format.tif')).toEqual([1600 - 600, 2400 - 1000])
})

describe('clip', () => {
  test('updates the XML, the footprint and the cloud statistics', async () => {
    const order = await fulfil(admin, orderOf(planet, [{ clip: { aoi: aoi(3, 1, 1) } }]))
    expect(await order.values('udm2_clip.tif')).toEqual([CLOUD, CLEAR, BLACK].flat())
    expect(order.text('.xml')).toMatch(/>scene-0_analytic_clip.tif<.*numRows>1<.*numColumns>3</)
    expect(order.text('.xml')).toMatch(/coordinates>[^<]*15\.00014\d+,46\.05/)
    const { properties, bbox } = order.json('0_metadata.json')
    expect(properties).toMatchObject({
      clear_percent: 50,
      cloud_percent: 50,
      cloud_cover: 0.5,
      clear_confidence_percent: 90,
    })
    expect(bbox[0]).toBeCloseTo(aoi(3, 1, 1).coordinates[0][0][0], 7)
  })

  test('empties what is outside the polygon, in a mask as blackfill', async () => {
    const apart = { type: 'MultiPolygon', coordinates: [aoi(1, 1, 0).coordinates, aoi(1, 1, 2).coordinates] }
    const order = await fulfil(admin, orderOf(planet, [{ clip: { aoi: apart } }]))
    expect(await order.values('analytic_clip.tif')).toEqual([1000, 2000, 0, 0, 5000, 6000])
    expect(await order.values('udm2_clip.tif')).toEqual([CLEAR, BLACK, CLEAR].flat())
  })

  test("that removes nothing adds no suffix, as with Planet's own example", async () => {
    const { coordinates } = polygon([-163.828125, -44.59, 181.7578125, 78.42])
    for (const world of [coordinates, coordinates[0]]) {
      const order = await fulfil(
        admin,
        orderOf(planet, [{ clip: { aoi: { type: 'Polygon', coordinates: world } } }]),
      )
      expect(order.names.join()).not.toContain('_clip')
    }
  })

  test('that meets no usable pixel delivers only the auxiliary files', async () => {
    const order = await fulfil(admin, orderOf(planet, [{ clip: { aoi: aoi(1, 1, 3) } }]))
    expect(order.state).toBe('success')
    expect(order.names.filter((name) => name.endsWith('.tif'))).toEqual(['scene-0_udm2_clip.tif'])
  })

  const ring = (...edges) => polygon(edges).coordinates[0]
  const circle = Array.from({ length: 1501 }, (_, i) => [
    Math.cos(((i % 1500) * Math.PI) / 750),
    Math.sin(((i % 1500) * Math.PI) / 750),
  ])
  test.each([
    ['Polygon', [ring(1, 1, 2, 2), ring(0, 0, 3, 3)], 'a hole before its exterior ring'],
    ['Polygon', [ring(0, 0, 1, 1), ring(2, 2, 3, 3)], 'more than one exterior ring'],
    ['MultiPolygon', [[ring(0, 0, 2, 2)], [ring(1, 1, 3, 3)]], 'polygons that overlap'],
    ['Polygon', [circle], '1501 vertices'],
    ['Polygon', [ring(0, 0, 8e-6, 8e-6)], 'less than one square metre'],
    [
      'Polygon',
      [
        [
          [0, 0],
          [2, 2],
          [2, 0],
          [0, 1],
          [0, 0],
        ],
      ],
      'crosses itself',
    ],
    ['Polygon', [ring(500_000, 0, 500_100, 100)], 'not a longitude'],
    [
      'Polygon',
      [
        [
          [0, 0],
          [1, 1],
        ],
      ],
      'at least four positions',
    ],
  ])('rejects a bad %s (%#)', async (type, coordinates, cause) => {
    const message = await refusalOf(admin, orderOf(planet, [{ clip: { aoi: { type, coordinates } } }]))
    expect(message).toContain('tools[0].clip.aoi')
    expect(message).toContain(cause)
  })
})

describe('toar', () => {
  test.each([
    ['a byte order mark and CRLF', Buffer.from(`\ufeff${XML.replaceAll('\n', '\r\n')}`)],
    ['UTF-16 without a byte order mark', Buffer.from(XML.replace('UTF-8', 'UTF-16'), 'utf16le')],
    [
      'big-endian UTF-16 without a byte order mark',
      Buffer.from(XML.replace('UTF-8', 'UTF-16'), 'utf16le').swap16(),
    ],
    ['UTF-16', Buffer.from(`\ufeff${XML.replace('UTF-8', 'UTF-16')}`, 'utf16le')],
    ['Latin-1 and a blank first line', Buffer.from(`\n${XML.replace('UTF-8', 'ISO-8859-1')}`, 'latin1')],
  ])('reads coefficients from XML saved with %s', async (_, bytes) => {
    const order = await fulfil(
      admin,
      orderOf(await planetScenes([{}], bytes), [{ toar: { scale_factor: 1000 } }, { clip: { aoi: aoi(2) } }]),
    )
    expect(await order.values('toar_clip.tif')).toEqual([20, 80, 60, 160])
    expect(order.text('.xml')).toMatch(/encoding="UTF-8".*Zoë/s)
  })

  test('works from the sun and its irradiance', async () => {
    const properties = { 'view:sun_elevation': 30 }
    const assets = { red: { 'eo:bands': [{ name: 'red', solar_illumination: 1500 }] } }
    const id = await collectionOf(server, [
      { bands: { red: [5000, 0] }, raster: { scale: 0.01 }, date: '2024-07-05', properties, assets },
    ])
    // At aphelion the sun is 1.0167 AU away: π × 50 × 1.0167² / (1500 × 0.5).
    expect(await (await fulfil(admin, orderOf(id, [{ toar: {} }]))).values('toar.tif')).toEqual([2165, 0])
  })
})

test('harmonize uses the gains of the item or the collection, and passes other instruments through', async () => {
  const own = { 'swath:harmonization': { 'Sentinel-2': [{ bands: { b2: { gain: 0.5 } } }] } }
  const id = await planetScenes([
    { properties: { instrument: 'PS2.SD' } },
    { properties: { instrument: 'PS2' } },
    { properties: own },
  ])
  const request = orderOf(id, [{ harmonize: { target_sensor: 'Sentinel-2' } }], {
    ids: ['scene-0', 'scene-1', 'scene-2'],
  })
  expect(await refusalOf(admin, request)).toContain("Planet's are not public")
  await setProfile(id, {
    harmonization: { 'Sentinel-2': [{ instrument: 'PS2.SD', bands: { b1: { gain: 1.1, offset: -7 } } }] },
  })
  const order = await fulfil(admin, request)
  expect(await order.values('0_analytic_harmonize.tif')).toEqual([1093, 2000, 3293, 4000, 5493, 6000, 0, 0])
  expect(order.names).toContain('scene-1_analytic.tif')
  expect((await order.values('2_analytic_harmonize.tif')).slice(0, 2)).toEqual([1000, 1000])
})

test('bandmath gives 15 bands, with no data where its input has none', async () => {
  const bands = Object.fromEntries(Array.from({ length: 15 }, (_, i) => [`b${i + 1}`, `b2 + ${i}`]))
  const { samples } = await (
    await fulfil(admin, orderOf(plain, [{ bandmath: { ...bands, pixel_type: '32R' } }]))
  ).tiff('bandmath.tif')
  expect(samples).toBeInstanceOf(Float32Array)
  expect([samples.length, samples[14], samples[5 * 15 + 14]]).toEqual([90, 25, NaN])
})

test('reproject resamples masks by nearest neighbour', async () => {
  const order = await fulfil(
    admin,
    orderOf(plain, [{ reproject: { projection: 'EPSG:32633', resolution: 2, kernel: 'bilinear' } }]),
  )
  expect(new Set(await order.values('SCL_reproject.tif'))).toEqual(new Set([4, 5, 9]))
})

describe('tile', () => {
  test('names tiles from the origin, and skips empty ones', async () => {
    const tile = {
      tile_size: 1,
      origin_x: 500_010,
      origin_y: 5_099_000,
      name_template: 'T_{tilex:03d}_{tiley}',
    }
    const order = await fulfil(admin, orderOf(planet, [{ tile }]))
    expect(order.names.filter((name) => /\d.tif/.test(name) && !name.includes('udm'))).toEqual([
      'T_-01_99.tif',
      'T_000_99.tif',
      'T_001_99.tif',
    ])
    expect(await order.values('scene-0/T_000_99.tif')).toEqual([3000, 4000])
    expect(await order.values('T_000_99_udm2.tif')).toEqual(CLOUD)
  })

  test('narrows geographic tiles by the cosine of their latitude', async () => {
    const tools = [
      { tile: { tile_size: 100, pixel_size: 1e-4, conformal_x_scaling: true } },
      { reproject: { projection: 'WGS84' } },
    ]
    const { image } = await (await fulfil(admin, orderOf(plain, tools))).tiff('1500_4605.tif')
    expect([image.getWidth(), image.getHeight()]).toEqual([69, 100])
    expect(image.getBoundingBox()).toEqual([15, 46.05, 15.01, 46.06].map((edge) => expect.closeTo(edge, 9)))
  })
})

describe('composite', async () => {
  const id = await planetScenes([
    { left: 2, properties: { strip_id: '7' } },
    { properties: { strip_id: '7' } },
    { properties: { strip_id: 8 } },
  ])
  const ids = ['scene-0', 'scene-1']

  test('puts the last on top, except where it is empty, with its masks', async () => {
    const order = await fulfil(
      admin,
      orderOf(id, [{ composite: {} }, { bandmath: { b1: 'b1 + 1' } }], { ids }),
    )
    expect(await order.values('composite.tif')).toEqual([1001, 3001, 5001, 3001, 5001, 65_535])
    expect(await order.values('composite_udm2.tif')).toEqual(
      [CLEAR, CLOUD, CLEAR, CLOUD, CLEAR, BLACK].flat(),
    )
    expect(order.json('composite_metadata.json')).toMatchObject({
      properties: { cloud_cover: 0.4 },
      geometry: { type: 'Polygon' },
    })
    expect(order.names.filter((name) => name.endsWith('.xml'))).toHaveLength(2)
  })

  test('groups by strip', async () => {
    const order = await fulfil(
      admin,
      orderOf(id, [{ composite: { group_by: 'strip_id' } }], { ids: [...ids, 'scene-2'] }),
    )
    expect(await order.values('2024-06-01_strip_7_composite.tif')).toHaveLength(12)
    expect(await order.values('2024-06-01_strip_8_composite.tif')).toHaveLength(8)
    expect(order.names).toContain('2024-06-01_strip_8_composite_metadata.json')
  })

  test('is tiled as one', async () => {
    const order = await fulfil(admin, orderOf(id, [{ composite: {} }, { tile: { tile_size: 4 } }], { ids }))
    expect((await order.values('composite/12500_127499.tif')).slice(0, 8)).toEqual([
      1000, 2000, 3000, 4000, 5000, 6000, 3000, 4000,
    ])
  })
})

test('coregister shifts one item, passes one that fits, and leaves those that it cannot improve or match', async () => {
  const waves = (seed, dx, dy) =>
    Array.from({ length: 96 * 96 }, (_, i) => {
      const [x, y] = [(i % 96) + dx, Math.floor(i / 96) + dy]
      let value = 20_000
      for (let k = 1; k <= 300; k++)
        value += 100 * Math.sin(1.5 * Math.sin(k * seed) * x + 1.5 * Math.cos(k * k * seed) * y + k * k)
      return Math.round(value)
    })
  const anchor = waves(1.7, 0, 0)
  const changed = waves(2.9, 0, 0).map((value, i) => value + anchor[i])
  const bands = [anchor, waves(1.7, 3.4, -2.25), anchor, Array(96 * 96).fill(7), changed]
  const id = await collectionOf(
    server,
    bands.map((pan) => ({ height: 96, bands: { pan } })),
  )
  const order = await fulfil(
    admin,
    orderOf(id, [{ coregister: { anchor_item: 'scene-0' } }], { ids: bands.map((_, i) => `scene-${i}`) }),
  )
  expect(order.names.filter((name) => name.endsWith('.tif'))).toEqual([
    'scene-0_pan_anchor.tif',
    'scene-1_pan_coreg.tif',
    'scene-2_pan_coreg.tif',
    'scene-3_pan.tif',
    'scene-4_pan.tif',
  ])
  const [shifted, fitting, flat, inPlace] = [1, 2, 3, 4].map((i) => order.json(`${i}_coreg_quality.json`))
  expect(shifted.pixel_shift).toEqual([expect.closeTo(-2.25, 1), expect.closeTo(3.4, 1)])
  expect(shifted.matching_score_after).toBeGreaterThan(0.9)
  expect(fitting).toMatchObject({
    matching_score_before: 1,
    pixel_shift: '',
    details: { reason: 'Images already correlated' },
  })
  expect(flat.details.reason).toBe('Coregistration failed')
  expect(inPlace.details.reason).toBe('Coregistration not improved')
})

describe('basemaps', async () => {
  const id = await collectionOf(server, [
    { bands: { v: [1, 1, 1, 1] } },
    { bands: { v: [2, 0] }, date: '2024-07-01' },
  ])
  await setProfile(id, { basemap: { quad_size: 256 } })
  const basemap = (product, tools = []) => ({
    name: 'map',
    source_type: 'basemaps',
    products: [{ mosaic_name: id, ...product }],
    tools,
  })

  test('come as the quads that have imagery, the most recent on top', async () => {
    // 15° E, 46.0535° N is the web map tile 17749, 11650 of level 15, which counts from the north.
    const byGeometry = await fulfil(admin, basemap({ geometry: polygon([14.99, 46.05, 15.01, 46.06]) }))
    expect(byGeometry.names).toEqual(['17749-21117_quad.tif', '17749-21117_metadata.json', 'manifest.json'])
    const values = await (await fulfil(admin, basemap({ quad_ids: ['17749-21117'] }))).values('quad.tif')
    expect(values).toEqual(await byGeometry.values('quad.tif'))
    expect([values.length, ...new Set(values)]).toEqual([65_536, 0, 2, 1])
  })

  test('are merged, clipped and calculated', async () => {
    const order = await fulfil(
      admin,
      basemap({ geometry: aoi(1) }, [{ bandmath: { b1: 'b1 * 10' } }, { clip: {} }, { merge: {} }]),
    )
    expect(await order.values(`${id}_merge_clip_bandmath.tif`)).toContain(20)
  })

  test('are not merged past 425 megapixels', async () => {
    // At level 15 a degree of longitude is 23,302 pixels, and one of latitude here 33,600.
    const corners = [
      [15, 46, 15.01, 46.01],
      [16, 47, 16.01, 47.01],
    ]
    const wide = await collectionOf(
      server,
      corners.map((bbox) => ({ bbox, epsg: 4326, bands: { v: [1] } })),
    )
    const product = { mosaic_name: wide, geometry: polygon([15, 46, 16.01, 47.01]) }
    expect(await refusalOf(admin, basemap(product, [{ merge: {} }]))).toMatch(
      /\d{3} megapixels.*fewer than 425/,
    )
  })

  test.each([
    [{ quad_ids: ['1-1'] }, [], 'has no imagery there'],
    [{ quad_ids: ['40000-1'] }, [], 'outside the basemap'],
    [{ quad_ids: ['1-1'] }, [{ merge: {} }], 'tools.merge: needs a geometry'],
    [{ geometry: aoi(1) }, [{ toar: {} }], 'tools.toar: basemaps take only'],
    [{ geometry: polygon([0, 0, 50, 50]) }, [], 'limit of 1000 quads'],
  ])('reject %j with %j', async (product, tools, cause) => {
    expect(await refusalOf(admin, basemap(product, tools))).toContain(cause)
  })
})

test.each([
  [[{ sharpen: {} }], 'sharpen'],
  [[{ toar: {} }, { toar: {} }], 'toar is given twice'],
  [[{ toar: {} }], 'tools.toar: band 1 of "scene-0" needs a reflectanceCoefficient'],
  [[{ clip: {} }], 'tools.clip.aoi: is required'],
  [[{ bandmath: { b1: 'b1', b3: 'b1' } }], 'tools[0].bandmath.b2: is required'],
  [[{ bandmath: { b1: 'b1 +' } }], 'tools[0].bandmath.b1: expected a band'],
  [[{ bandmath: { b1: 'b3' } }], 'has no b3. It has b1 (red), b2 (nir)'],
  [[{ reproject: { projection: 'EPSG:1' } }], 'tools[0].reproject.projection: Unknown CRS'],
  [[{ reproject: { projection: 'EPSG:3857', resolution: 1e-5 } }], 'tools.reproject.resolution'],
  [[{ tile: { tile_size: 1, pixel_size: 1e-4 } }], 'more than the limit of 10000'],
  [
    [{ tile: { tile_size: 9, name_template: '../{tilex}_{tiley}' } }],
    'name_template: must be a plain file name',
  ],
  [[{ tile: { tile_size: 9, name_template: '{tilex}' } }], 'must contain both'],
  [[{ composite: { group_by: 'strip_id' } }], 'has no strip_id'],
  [[{ composite: {} }, { coregister: { anchor_item: 'scene-0' } }], 'cannot be used with composite'],
  [[{ coregister: { anchor_item: 'other' } }], 'must be one of the items'],
  [
    [{ reproject: { projection: 'EPSG:3857' } }, { file_format: { format: 'PL_NITF' } }],
    'NITF holds only WGS84',
  ],
  [[{ merge: {} }], 'is for basemaps'],
])('%j is rejected when the order is placed', async (tools, cause) => {
  expect(await refusalOf(admin, orderOf(plain, tools))).toContain(cause)
})
