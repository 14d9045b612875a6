// Products that the sample downloads of test/interop do not cover. Expected values follow the providers' formulas.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import fc from 'fast-check'
import { expect, onTestFinished, test } from 'vitest'
import { findProducts } from '../../../src/engine/products/readers/index.js'
import { scanImagery } from '../../../src/services/ingest/scan/index.js'
import { productIdOf } from '../../../src/services/ingest/scan/products.js'
import { ARCHIVES } from '../../support/archives.js'
import { memoryFiles } from '../../support/fixtures.js'
import { readTiff, requestFor, script, valuesOf } from '../../support/imagery.js'
import { swath, temporaryFolder } from '../../support/processes.js'
import { GRD, grd, landsat, planetScope, safe, tileXml } from '../../support/products.js'
import { deployment, sharedServer, unique } from '../../support/server.js'
import { item, ok } from '../../support/stac.js'
import { geotiff } from '../../support/tiff.js'

const L8 = 'LC08_L1TP_089074_20220506_20220512_02_T1'
const server = await sharedServer()

async function scan(contents) {
  const byHref = Object.fromEntries(
    Object.entries(contents).map(([path, content]) => [`s3://b/${path}`, Buffer.from(content)]),
  )
  const files = { ...memoryFiles(byHref), stat: async () => undefined }
  const records = []
  for await (const record of scanImagery(
    Object.keys(byHref).map((href) => ({ href })),
    files,
    'home',
  ))
    records.push(record)
  return {
    items: records.flatMap(({ document }) => document ?? []),
    errors: records.flatMap(({ error }) => error ?? []),
  }
}

/** Each band's fields, by its name. */
const bandsOf = ({ assets }) =>
  Object.fromEntries(
    Object.values(assets).flatMap((asset) =>
      (asset['eo:bands'] ?? []).map((band, i) => [band.name, { ...band, ...asset['raster:bands'][i] }]),
    ),
  )

function fill(folder, files) {
  for (const [path, bytes] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true })
    writeFileSync(join(folder, path), bytes)
  }
  return folder
}

const run = (folder) => swath(['import', folder, '--url', server.url, '--json'])
const firstValue = async (type, band, units) => {
  const evalscript = script([{ bands: [band], units }], `[s.${band}]`)
  const bounds = { bbox: [500_000, 4_999_990, 500_010, 5_000_000] }
  return (await valuesOf(server.admin, requestFor(type, evalscript, { width: 1, bounds })))[0]
}

test.each([
  [
    'each band has its own offset',
    {
      productXml:
        '<BOA_ADD_OFFSET band_id="2">-1</BOA_ADD_OFFSET><BOA_ADD_OFFSET band_id="3">-700</BOA_ADD_OFFSET>',
    },
    1e-4,
    -0.07,
  ],
  [
    'level 1C',
    { level: 'L1C', productXml: '<RADIO_ADD_OFFSET band_id="3">-1000</RADIO_ADD_OFFSET>' },
    1e-4,
    -0.1,
  ],
  [
    'the first baseline',
    { level: 'L1C', baseline: '02.00', productXml: '<QUANTIFICATION_VALUE>1000</QUANTIFICATION_VALUE>' },
    1e-3,
    0,
  ],
  ['no product XML', { baseline: '05.11', productXml: null }, 1e-4, -0.1],
  ['an old Sen2Cor', { baseline: '99.99' }, 1e-4, 0],
])('Sentinel-2: %s', async (_, options, scale, offset) => {
  const { items } = await scan(safe(options))
  expect(items).toHaveLength(1)
  expect(bandsOf(items[0])).toEqual({
    B04: expect.objectContaining({ scale, offset, nodata: 0, common_name: 'red' }),
    CLD: expect.not.objectContaining({ nodata: 0 }),
  })
  expect(items[0].properties).toMatchObject({
    datetime: '2022-04-01T09:03:19.283082Z',
    'eo:cloud_cover': 7.5,
    'view:sun_elevation': 60,
    'view:azimuth': expect.closeTo(1, 6),
  })
})

test('a Sentinel-2 product of 2016 gives an item for each tile', async () => {
  const root = 'S2A_OPER_PRD_MSIL1C_PDMC_20160101T000000_R022_V20160101T102000_20160101T102000.SAFE'
  const tiles = ['T33TWK', 'T33TWL'].map((tile) => `S2A_OPER_MSI_L1C_TL_SGS__20160101T150000_A002750_${tile}`)
  const files = tiles.flatMap((tile) => [
    [`${root}/GRANULE/${tile}_N02.01/${tile.replace('MSI', 'MTD')}.xml`, tileXml(`${tile}_N02.01`)],
    [`${root}/GRANULE/${tile}_N02.01/IMG_DATA/${tile}_B8A.tif`, geotiff({ type: Uint16Array })],
  ])
  const { items } = await scan(Object.fromEntries(files))
  expect(items.map((item) => [item.id, Object.keys(bandsOf(item))])).toEqual(
    tiles.map((tile) => [`${tile}_N02.01`, ['B8A']]),
  )
})

test.each([
  ['LM02_L1TP_089074_19750506_20220512_02_T2', 'MSS', { B4: 'green', B7: 'nir09' }],
  ['LM05_L1TP_089074_19850506_20220512_02_T2', 'MSS', { B1: 'green', B4: 'nir09' }],
  ['LE07_L1TP_089074_20020506_20220512_02_T1', 'ETM', { B4: 'nir08', B6_VCID_2: 'lwir', B8: 'pan' }],
])('the bands of %s have their common names', async (id, SENSOR_ID, expected) => {
  const coefficients = Object.keys(expected).flatMap((band) =>
    ['REFLECTANCE_MULT', 'REFLECTANCE_ADD', 'RADIANCE_MULT', 'RADIANCE_ADD'].map((name) => [
      `${name}_BAND_${band.slice(1)}`,
      1,
    ]),
  )
  const images = Object.fromEntries(Object.keys(expected).map((band) => [band, 1]))
  const { items } = await scan(landsat(id, { SENSOR_ID, ...Object.fromEntries(coefficients) }, images))
  const bands = Object.values(bandsOf(items[0]))
  expect(Object.fromEntries(bands.map((band) => [band.name, band.common_name]))).toEqual(expected)
})

test.each([
  ['AnalyticMS_SR_8b_harmonized_clip', 8, { scale: 1e-4 }],
  ['AnalyticMS_toar', 4, { scale: 1e-4 }],
  ['AnalyticMS', 4, { scale: 0.01, unit: 'W/(m2 sr um)' }],
])('PlanetScope %s without metadata', async (suffix, count, expected) => {
  const { items } = await scan(planetScope(suffix, count))
  expect(bandsOf(items[0]).nir).toMatchObject(expected)
  expect(items[0].properties.datetime).toBe('2022-06-12T09:45:12Z')
})

test("HyP3's name says whether backscatter is in decibels", async () => {
  const named = (letters) => [
    `S1A_IW_20200101T051234_DVP_RTC30_G_${letters}_1A2B_VV.tif`,
    geotiff({ type: Float32Array }),
  ]
  const { items } = await scan(Object.fromEntries([named('gpuned'), named('gduned')]))
  expect(items.map((item) => [item.collection, bandsOf(item).VV.unit])).toEqual([
    ['home', 'dB'],
    ['home-sentinel-1-rtc', 'LINEAR_POWER'],
  ])
})

test.each([
  [landsat(L8, { REFLECTANCE_MULT_BAND_4: 'NULL' }), /Landsat product.*REFLECTANCE_MULT_BAND_4/],
  [landsat(L8, { DATE_ACQUIRED: '2022-13-01' }), /DATE_ACQUIRED/],
  [safe({ baseline: '99.99', productXml: null }), /Sentinel-2 product.*offset/],
  [{ ...planetScope('AnalyticMS'), '20220612_094512_31_2414_metadata.json': '{' }, /not valid JSON/],
])('a product whose values or date would be a guess is an error: %#', async (files, reason) => {
  expect(await scan(files)).toEqual({ items: [], errors: [expect.stringMatching(reason)] })
})

test.each([
  ['Landsat', landsat(L8)],
  ['Sentinel-2', safe({ productXml: '<BOA_ADD_OFFSET band_id="3">-1000</BOA_ADD_OFFSET>' })],
])('damaged %s metadata gives an item or names what is missing', async (_, files) => {
  const paths = Object.keys(files).filter((path) => typeof files[path] === 'string')
  const counts = new Set()
  const damage = [fc.constantFrom(...paths), fc.nat(), fc.nat(80), fc.string({ maxLength: 3 })]
  await fc.assert(
    fc.asyncProperty(...damage, async (path, place, length, text) => {
      const at = place % files[path].length
      const { items, errors } = await scan({
        ...files,
        [path]: files[path].slice(0, at) + text + files[path].slice(at + length),
      })
      expect(errors).toEqual(
        items.length > 0 ? [] : [expect.stringMatching(/metadata has no valid|is empty or incomplete/)],
      )
      counts.add(items.length)
    }),
    { numRuns: 150 },
  )
  expect([...counts].sort()).toEqual([0, 1])
})

test.each([
  ['_MTL.txt', landsat(L8), 'K2_CONSTANT_BAND_10 = 132'],
  ['MTD_TL.xml', safe(), '</SENSING_TIME>'],
  ['MTD_MSIL2A.xml', safe({ baseline: '99.99' }), '<n1:Product>'],
  ['MTD_MSIL2A.xml', safe(), ''],
])('metadata that was cut short is an error that names the file: %s, %#', async (name, files, end) => {
  const path = Object.keys(files).find((one) => one.endsWith(name))
  const cut = files[path].slice(0, files[path].indexOf(end) + end.length)
  expect(await scan({ ...files, [path]: cut })).toEqual({
    items: [],
    errors: [expect.stringContaining(`${path} is empty or incomplete`)],
  })
})

test('Landsat level 1 gives reflectance and temperature, whatever a STAC file beside it names', async () => {
  const type = unique('landsat')
  const remote = { red: { href: `http://127.0.0.1:1/data/${L8}_B4.TIF?signature=1` } }
  const stac = {
    type: 'Feature',
    stac_version: '1.0.0',
    id: L8,
    collection: unique('remote'),
    assets: remote,
  }
  const { stdout } = await run(
    fill(join(server.folder, type), { ...landsat(L8), [`${L8}_stac.json`]: JSON.stringify(stac) }),
  )
  expect(JSON.parse(stdout)).toEqual({ items: 1, collections: 1, faults: 0 })
  const radiance = 20_000 * 3.342e-4 + 0.1
  const kelvin = 1321.0789 / Math.log(774.8853 / radiance + 1)
  for (const [band, units, expected] of [
    ['B04', undefined, (10_000 * 2e-5 - 0.1) / 0.5],
    ['B4', 'DN', 10_000],
    ['B10', undefined, kelvin],
    ['B10', 'BRIGHTNESS_TEMPERATURE', kelvin],
    ['B10', 'RADIANCE', radiance],
    ['B10', 'DN', 20_000],
  ])
    expect(await firstValue(type, band, units)).toBeCloseTo(expected, 4)
  await expect(firstValue(type, 'B10', 'SURFACE_TEMPERATURE')).rejects.toThrow(/not available/)
})

test('a product has one item, with one id, whether it is packed, unpacked or both', async () => {
  const type = unique('safe')
  const name = Object.keys(safe())[0].split('.')[0]
  const folder = fill(join(server.folder, type), { [`${name}.SAFE.zip`]: ARCHIVES['deflated.zip'](safe()) })
  const ids = async () =>
    ok(await server.admin.get(`/stac/collections/${type}/items`)).features.map(({ id }) => id)
  await run(folder)
  expect([await ids(), await firstValue(type, 'B04')]).toEqual([[`${type}_${name}`], expect.closeTo(0.05, 6)])
  const { stderr } = await run(fill(folder, safe()))
  expect(stderr).toMatch(/unpacked here too.*\n.*\.SAFE\.zip/)
  expect(await ids()).toEqual([`${type}_${name}`])
})

test.each(['serve', 'import'])(
  'with swath %s, a collection keeps its meaning as its folder grows',
  async (command) => {
    const name = unique('imagery')
    const folder = join(command === 'serve' ? temporaryFolder() : server.folder, name)
    const own = command === 'serve' && (await deployment())
    onTestFinished(() => own?.close?.())
    async function contents(files) {
      fill(folder, files)
      const running = own ? await own.serve([folder], { quiet: true }) : await run(folder).then(() => server)
      const search = {
        query: { collection: { startsWith: name } },
        sortby: [{ field: 'id', direction: 'asc' }],
      }
      const { features } = ok(await running.admin.post('/stac/search', search))
      if (own) await running.stop()
      return features.map(
        ({ collection, properties }) => `${collection.replace(name, 'home')} ${properties.platform}`,
      )
    }
    const scene = (row) => landsat(L8.replace('074', row))
    const [LANDSAT, SENTINEL] = ['home-landsat-ot-l1 landsat-8', 'home sentinel-2a']
    expect(await contents({ ...safe(), ...safe({ day: '02' }), ...scene('001') })).toEqual([
      LANDSAT,
      SENTINEL,
      SENTINEL,
    ])
    rmSync(join(folder, Object.keys(safe({ day: '02' }))[0].split('/')[0]), { recursive: true })
    const grown = await contents({ ...scene('002'), ...scene('003'), ...safe({ level: 'L1C' }) })
    expect(grown.slice(0, 5)).toEqual([
      LANDSAT,
      LANDSAT,
      LANDSAT,
      'home-sentinel-2-l1c sentinel-2a',
      SENTINEL,
    ])
    rmSync(folder, { recursive: true })
    const replaced = await contents({ ...scene('004'), ...scene('005'), ...safe({ day: '03' }) })
    expect(new Set(replaced)).toEqual(
      new Set([LANDSAT, SENTINEL, ...(own ? [] : ['home-sentinel-2-l1c sentinel-2a'])]),
    )
  },
)

test('a folder that is itself a product is served, and files that a shell lists are read as one', async () => {
  const inside = Object.entries(safe()).map(([path, bytes]) => [path.replace(/^[^/]*\//, ''), bytes])
  expect((await scan(Object.fromEntries(inside))).items).toMatchObject([{ id: 'b' }])

  const type = unique('listed')
  const files = landsat(L8, {}, { B4: 10_000, GM_B4: 1 })
  const folder = fill(join(server.folder, type), files)
  await swath(['import', ...Object.keys(files).map((name) => join(folder, name)), '--url', server.url])
  const { features } = ok(await server.admin.get(`/stac/collections/${type}/items`))
  expect(features.map((item) => Object.keys(bandsOf(item)))).toEqual([['B4', 'GM_B4']])
  expect(features[0].properties['eo:cloud_cover']).toBe(12.5)
})

test('each date and resolution of the AWS layout is kept', () => {
  const names = [
    'metadata.xml',
    'tileInfo.json',
    'R10m/B04.jp2',
    'R20m/B04.jp2',
    'qi/CLD_20m.jp2',
    'preview.jp2',
  ]
  const hrefs = ['2020/1/12/0', '2020/12/12/0'].flatMap((day) => names.map((name) => `s3://b/${day}/${name}`))
  const products = findProducts(hrefs)
  expect(products.map(({ path }) => productIdOf(path))).toEqual(['2020_1_12_0', '2020_12_12_0'])
  expect([...products[0].images.keys()]).toEqual(['B04_10m', 'B04_20m', 'CLD_20m'])
})

test('a STAC file is used if it names the local files, and skipped if it names copies of an archive', async () => {
  const [type, own] = [unique('beside'), unique('own')]
  const packed = L8.replace('074', '075')
  const stac = (id, collection, href) =>
    JSON.stringify(item(id, {}, { collection, assets: { red: { href } } }))
  const { stdout } = await run(
    fill(join(server.folder, type), {
      ...landsat(L8, {}, { B4: 1 }),
      'own.json': stac(L8, own, `s3://local/${type}/${L8}_B4.TIF`),
      [`${packed}.tar`]: ARCHIVES['plain.tar'](landsat(packed)),
      'remote.json': stac('other', unique('remote'), `s3://elsewhere/${packed}/${packed}_B4.TIF`),
    }),
  )
  expect(JSON.parse(stdout)).toMatchObject({ collections: 2, faults: 0 })
  expect(ok(await server.admin.get(`/stac/collections/${own}/items`)).features).toHaveLength(1)
})

test("the position in a MODIS layer's name is not taken for a band number", async () => {
  const { items } = await scan({ 'MYD13A1.A2020153.h30v10.006.2020170024036_NDVI_B01.TIF': geotiff() })
  expect(JSON.parse(JSON.stringify(items[0].assets.NDVI_B01['eo:bands']))).toEqual([{ name: 'NDVI' }])
})

const renamed = (files, rename) =>
  Object.fromEntries(
    Object.entries(files).flatMap(([path, bytes]) => (rename(path) ? [[rename(path), bytes]] : [])),
  )

const FROM_MANIFEST = {
  datetime: '2021-08-09T17:39:53.153776Z',
  end_datetime: '2021-08-09T17:40:18.152800Z',
  'sat:relative_orbit': 59,
  'sat:orbit_state': 'ascending',
  's1:timeliness': 'NRT-3h',
}

test.each([
  ['a SAFE folder', grd(), { ...FROM_MANIFEST, 's1:resolution': 'HIGH', 'sar:looks_equivalent_number': 4.4 }],
  ['a SAFE of COGs', grd({ root: `${GRD}_COG.SAFE`, suffix: '-cog' }), FROM_MANIFEST],
  ['a renamed folder', grd({ root: 'flood' }), FROM_MANIFEST],
  [
    'the AWS layout',
    renamed(grd({ root: GRD }), (path) => path.replace(/s1a-iw-grd-(..)[^.]*/, 'iw-$1')),
    FROM_MANIFEST,
  ],
  [
    'only its images',
    renamed(grd(), (path) => /[^/]+\.tiff$/.exec(path)?.[0]),
    { datetime: '2021-08-09T17:39:53Z' },
  ],
])('Sentinel-1 GRD as %s', async (_, files, properties) => {
  const { items, errors } = await scan(files)
  expect([errors, items.length]).toEqual([[], 1])
  expect(items[0].properties).toMatchObject({
    ...properties,
    platform: 'sentinel-1a',
    'sar:instrument_mode': 'IW',
    'sat:absolute_orbit': 39156,
    'proj:epsg': null,
  })
  expect(items[0].properties['sar:polarizations'].toSorted()).toEqual(['VH', 'VV'])
  const band = expect.objectContaining({ nodata: 0, unit: 'DN' })
  expect(bandsOf(items[0])).toEqual({ VV: band, VH: band })
  const table = items[0].assets['schema-calibration-vh']?.href
  expect(table).toEqual(properties.end_datetime && expect.stringMatching(/\/calibration-.*-vh/))
})

/** Imports the files, and gives a request for the stored columns 0 and 1 of row 3. */
async function importGrd(files) {
  const type = unique('grd')
  await run(fill(join(server.folder, type), files))
  const bounds = { bbox: [500_030, 4_999_980, 500_040, 5_000_000] }
  return (input, processing, result = '[s.VV, s.dataMask]') =>
    requestFor(type, script([input], result, { bands: 2 }), { width: 1, height: 2, bounds, processing })
}
const VV = { bands: ['VV', 'dataMask'] }

test('a zipped GRD gives the backscatter that a request names, and rejects what it cannot give', async () => {
  const request = await importGrd({ [`${GRD}.zip`]: ARCHIVES['deflated.zip'](grd()) })
  const second = async (...args) => (await valuesOf(server.admin, request(...args))).slice(2)
  const power = (table) => expect.closeTo(50 ** 2 / table ** 2, 7)
  for (const [backCoeff, table] of [
    ['SIGMA0_ELLIPSOID', 131],
    ['BETA0', 231],
    ['GAMMA0_ELLIPSOID', 331],
    [undefined, 331],
  ]) {
    const reply = await server.admin.post('/api/v1/process', request(VV, { backCoeff, orthorectify: false }))
    expect(reply.headers.get('x-ignored-options')).toBeNull()
    expect([...(await readTiff(reply.bytes)).samples].slice(1)).toEqual([0, power(table), 1])
  }
  const both = { bands: ['VV', 'VH'], units: ['PHYSICAL', 'LINEAR_POWER'] }
  expect(await second(both, {}, '[s.VV, s.VH]')).toEqual([power(331), power(662)])
  const twice = { bands: ['VV', 'vv'], units: ['DN', 'PHYSICAL'] }
  expect(await second(twice, {}, '[s.VV, s.vv]')).toEqual([50, power(331)])
  await expect(second(VV, { backCoeff: 'GAMMA0_TERRAIN' })).rejects.toThrow(/does not correct for terrain/)
  await expect(second(VV, { orthorectify: true })).rejects.toThrow(/cannot orthorectify/)
  await expect(second({ ...both, units: 'REFLECTANCE' })).rejects.toThrow(/not available in REFLECTANCE/)
})

test('the calibration table of a GRD image that was shrunk is read at the original pixels', async () => {
  const request = await importGrd(grd({ pixels: [0, 80, 150] }))
  // The centre of column 1 and row 3 is the original's pixel 14.5 and line 34.5.
  expect((await valuesOf(server.admin, request(VV)))[2]).toBeCloseTo((50 / (300 + 14.5 + 345)) ** 2, 8)
})

test('a GRD without its calibration file gives only DN', async () => {
  const request = await importGrd(renamed(grd(), (path) => !path.includes('annotation') && path))
  for (const units of [undefined, 'PHYSICAL', 'LINEAR_POWER']) {
    const input = { ...VV, units: units && [units, 'DN'] }
    await expect(valuesOf(server.admin, request(input))).rejects.toThrow(/calibration file.*is missing/)
  }
  expect((await valuesOf(server.admin, request({ ...VV, units: 'DN' }))).slice(1)).toEqual([0, 50, 1])
})
