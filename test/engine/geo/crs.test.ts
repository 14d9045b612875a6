// Expected coordinates are from pyproj 3.7, without grids.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { rasterOpener } from '../../../src/engine/formats/registry.js'
import { parseCrs, projection, WGS84 } from '../../../src/engine/geo/crs.js'
import { gridOver, wholeOf } from '../../../src/engine/geo/grid.js'
import { isProjLoaded } from '../../../src/engine/geo/proj/module.js'
import { footprintOf } from '../../../src/engine/geo/reproject.js'
import { RasterCache } from '../../../src/engine/raster/cache.js'
import { Warper } from '../../../src/engine/raster/warp/warper.js'
import { memoryFiles } from '../../support/fixtures.js'
import { ntv2 } from '../../support/grids.js'
import { temporaryFolder } from '../../support/processes.js'
import { geotiff } from '../../support/tiff.js'

const ESRI_WGS84 =
  'GEOGCS["GCS_WGS_1984",DATUM["D_WGS_1984",SPHEROID["WGS_1984",6378137.0,298.257223563]],PRIMEM["Greenwich",0.0],UNIT["Degree",0.0174532925199433]]'
const esriUtm = (meridian, more = '') =>
  `PROJCS["WGS_1984_UTM_Zone_33N",${ESRI_WGS84},PROJECTION["Transverse_Mercator"],PARAMETER["False_Easting",500000.0],PARAMETER["False_Northing",0.0],PARAMETER["Central_Meridian",${meridian}],PARAMETER["Scale_Factor",0.9996],PARAMETER["Latitude_Of_Origin",0.0],UNIT["Meter",1.0]${more}]`
const near = (point, digits = 2) => point.map((value) => expect.closeTo(value, digits))

// This test comes first, because PROJ stays loaded.
test('WGS 84, UTM and Web Mercator do not load PROJ', async () => {
  const forms = {
    'EPSG:4326': [
      'urn:ogc:def:crs:OGC:1.3:CRS84',
      'CRS:84',
      '+proj=longlat +datum=WGS84 +no_defs',
      ESRI_WGS84,
    ],
    'EPSG:32633': [
      'http://www.opengis.net/def/crs/EPSG/0/32633',
      'urn:ogc:def:crs:EPSG:6.6:32633',
      '+init=epsg:32633',
      '+proj=utm +zone=33 +datum=WGS84 +units=m',
      esriUtm(15),
    ],
  }
  for (const [crs, texts] of Object.entries(forms)) expect(texts.map(parseCrs)).toEqual(texts.map(() => crs))
  const raster = await rasterOpener(memoryFiles({ x: geotiff() }), new RasterCache(2 ** 24))({ href: 'x' })
  const map = gridOver('EPSG:3857', [1_669_700, 5_645_500, 1_670_000, 5_645_800], 4, 4)
  expect(await new Warper(map).view(raster).read(wholeOf(map), [{ index: 0 }])).toHaveLength(1)
  footprintOf(raster.levels[0])
  expect(isProjLoaded()).toBe(false)
  parseCrs('EPSG:3035')
  expect(isProjLoaded()).toBe(true)
})

test.each([
  ['EPSG:5174', [127, 37.5], [199930.276, 444198.852]],
  ['EPSG:7415', [5.9, 51.8], [190371.642, 423609.251]],
  ['urn:ogc:def:crs,crs:EPSG::27700,crs:EPSG::5701', [-1, 52], [468748.556, 233978.339]],
  ['EPSG:2263', [-74, 40.7], [984250.0, 194305.339]],
  ['EPSG:2053', [29, -26], [-0.0, 2876834.573]],
  ['EPSG:4087', [10, 50], [1113194.908, 5565974.54]],
  ['ESRI:54002', [10, 50], [556597.454, 5565974.54]],
  [
    '+proj=eqc +lat_ts=30 +lat_0=5 +lon_0=3 +x_0=100 +units=km +datum=WGS84',
    [10, 50],
    [674.938549, 5009.377086],
  ],
  ['EPSG:9000', [10, 50], [10, 50]],
  ['ESRI:54052', [127, 37.5], [11906206.64, 4174480.905]],
  ['EPSG:54052', [127, 37.5], [11906206.64, 4174480.905]],
])('%s puts a point where PROJ does', (name, place, expected) => {
  const crs = parseCrs(name)
  expect(projection(WGS84, crs)(...place)).toEqual(near(expected))
  expect(projection(crs, WGS84)(...expected)).toEqual(near(place, 6))
})

test('ITRF2014 is transformed to UTM', () => {
  expect(projection('EPSG:9000', 'EPSG:32632')(9, 0)).toEqual(near([500_000, 0]))
})

test('coordinates are in the unit of the CRS, from its prime meridian', () => {
  expect(projection(WGS84, parseCrs('EPSG:7400'))(2, 48)).toEqual(near([-0.373893596, 53.33340599], 7))
})

test('a definition that was edited is not replaced by the code that it still carries', () => {
  const edited = parseCrs(esriUtm(16, ',AUTHORITY["EPSG","32633"]'))
  expect(projection(WGS84, edited)(16, 0)).toEqual(near([500_000, 0]))
  const inGrads = parseCrs(ESRI_WGS84.replace('"Degree",0.0174532925199433', '"Grad",0.01570796326794897'))
  expect(projection(WGS84, inGrads)(9, 45)).toEqual(near([10, 50], 7))
})

test.each(['"EPSG","99999"', '"SR-ORG","6974"', '"IGNF","UTM33"'])(
  'a definition with the unknown code %s is read',
  (code) => {
    expect(projection(WGS84, parseCrs(esriUtm(16, `,AUTHORITY[${code}]`)))(16, 0)).toEqual(near([500_000, 0]))
  },
)

test('the WKT that the last release stored is still read', () => {
  const terms = '+proj=laea +lat_0=52 +lon_0=10 +x_0=7 +y_0=9 +ellps=GRS80 +units=m'
  const datum = 'DATUM["unknown",ELLIPSOID["unknown",6378137,298.257222101]]'
  const stored = `PROJCRS["unknown",BASEGEOGCRS["unknown",${datum}],CONVERSION["unknown",METHOD["PROJ-based operation method: ${terms}"]],CS[Cartesian,2],AXIS["(E)",east],AXIS["(N)",north],LENGTHUNIT["metre",1],REMARK["PROJ CRS string: ${terms}"]]`
  expect(projection(WGS84, parseCrs(stored))(10, 52)).toEqual(near([7, 9]))
})

test.each([
  ['EPSG:1', /Unknown CRS "EPSG:1"/],
  ['Amersfoort', /Unknown CRS "Amersfoort"/],
  ['EPSG:4978', /"EPSG:4978".*neither geographic nor projected/],
  ['EPSG:5703', /"EPSG:5703".*neither geographic nor projected/],
  ['EPSG:22300', /"EPSG:22300".*Tunisia Mining Grid/],
  ['EPSG:26592', /"EPSG:26592".*Use EPSG:3004/],
  ['ESRI:104905', /"ESRI:104905".*celestial body/],
  ['+proj=nothing', /"\+proj=nothing"/],
  ['+proj=pipeline +step +proj=merc', /"\+proj=pipeline/],
  ['PROJCS["cut short",GEOGCS[', /"PROJCS\["cut short"/],
  ['{"type":"ProjectedCRS"}', /"\{"type":"ProjectedCRS"\}"/],
  [`{"a":${'['.repeat(5000)}`, /nested more than 16/],
  [`+proj=merc ${'+a '.repeat(7000)}`, /longer than the limit/],
])('case %# is rejected by name, and other CRSs still work', (text, message) => {
  const project = projection(WGS84, 'EPSG:5174')
  expect(() => parseCrs(text)).toThrow(
    expect.objectContaining({ status: 400, message: expect.stringMatching(message) }),
  )
  expect(project(127, 37.5)).toEqual(near([199930.276, 444198.852]))
})

test("a PROJ string cannot read the machine's files", () => {
  const folder = temporaryFolder()
  writeFileSync(join(folder, 'shift.gsb'), ntv2([0, 0, 2, 2], { eastward: 1, northward: 1 }))
  writeFileSync(join(folder, 'init'), '<1> +proj=merc +ellps=WGS84 <>')
  for (const path of [join(folder, 'shift.gsb'), `../..${folder}/shift.gsb`, '/dev/stdin'])
    expect(() => parseCrs(`+proj=longlat +ellps=intl +nadgrids=${path}`)).toThrow(/needs the grid/)
  expect(() => parseCrs(`+init=${folder}/init:1`)).toThrow(/Cannot use the CRS/)
})

test('a projection outlives its place in the cache', () => {
  const first = projection(WGS84, '+proj=laea +lat_0=0 +lon_0=0 +x_0=1 +datum=WGS84')
  for (let x = 2; x < 70; x++) projection(WGS84, `+proj=laea +lat_0=0 +lon_0=0 +x_0=${x} +datum=WGS84`)
  expect(first(0, 0)).toEqual(near([1, 0]))
})
