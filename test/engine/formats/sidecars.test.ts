// Requests, limits and damaged files. test/interop compares the values with GDAL's.
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { imageFormatOf, rasterOpener } from '../../../src/engine/formats/registry.js'
import { ItemBands } from '../../../src/engine/image/item-bands.js'
import { RasterCache } from '../../../src/engine/raster/cache.js'
import { forbidden, SwathError } from '../../../src/errors.js'
import { scanImagery } from '../../../src/services/ingest/scan/index.js'
import { memoryFiles } from '../../support/fixtures.js'
import {
  auxXml,
  maskFile,
  PRJ,
  picture,
  plainTiff,
  rectangles,
  source,
  vrt,
  WORLD,
} from '../../support/sidecars.js'
import { geotiff } from '../../support/tiff.js'

const [PNG, JPEG] = await Promise.all([picture('png'), picture('jpeg')])
const ROW = { left: 0, top: 0, width: 2, height: 1 }

const filesOf = (contents) =>
  memoryFiles(
    Object.fromEntries(
      Object.entries(contents).map(([name, bytes]) => [`s3://b/${name}`, Buffer.from(bytes)]),
    ),
  )
const open = (files, name, ref = {}, cache = new RasterCache(2 ** 24)) =>
  rasterOpener(files, cache)({ href: `s3://b/${name}`, ...ref })
const firstRow = async (raster, level = 0) => (await (await raster).read(level, ROW, [0]))[0]
const inspect = (contents, name = Object.keys(contents)[0]) =>
  imageFormatOf(name).inspect(filesOf(contents), `s3://b/${name}`)

async function scan(contents, known = []) {
  const files = { ...filesOf(contents), stat: async () => undefined }
  const entries = Object.keys(contents).map((name) => ({ href: `s3://b/${name}` }))
  const findScanned = async (collection) => known.map((id) => ({ id, collection }))
  const records = []
  for await (const record of scanImagery(entries, files, 'home', { findScanned })) records.push(record)
  const items = records.flatMap(({ document }) => document ?? [])
  const [notes, errors, skipped] = ['note', 'error', 'skipped'].map((kind) =>
    records.flatMap((record) => record[kind] ?? []),
  )
  return { files, items, ids: items.map(({ id }) => id).sort(), notes: notes.join('\n'), errors, skipped }
}

describe('sidecars', () => {
  test('cost a GeoTIFF no request when it is scanned or opened, also if one holds only statistics', async () => {
    const statistics = auxXml('<Histograms><HistItem/></Histograms><Metadata><MDI key="A">1</MDI></Metadata>')
    const { files, items } = await scan({ 'a.tif': geotiff(), 'a.tif.aux.xml': statistics, 'a.tfw': WORLD })
    expect(files.reads.splice(0)).toEqual(['s3://b/a.tif', 's3://b/a.tif.aux.xml'])
    await open(files, 'a.tif', new ItemBands({ assets: items[0].assets, properties: {} }).all[0].ref)
    expect(files.reads).toEqual(['s3://b/a.tif'])
  })

  test('are looked for when a file that lacks georeferencing is opened', async () => {
    const files = filesOf({ 'a.tif': plainTiff(), 'a.TIFW': WORLD.replaceAll('\n', ',0\r'), 'a.prj': PRJ })
    const { crs, transform } = (await open(files, 'a.tif')).levels[0]
    expect([crs, transform]).toEqual(['EPSG:32633', [10, 0, 500_000, 0, -10, 5_000_000]])
  })

  test("give the CRS that ArcGIS keeps in its own metadata, and a rotated world file's corner", async () => {
    const esri = `<Metadata domain="xml:ESRI"><GeodataXform><SpatialReference><WKT>${PRJ}</WKT></SpatialReference></GeodataXform></Metadata>`
    const { levels } = await inspect({
      'a.png': PNG,
      'a.pgw': '8\n4\n6\n-2\n7\n1',
      'a.png.aux.xml': auxXml('', esri),
    })
    expect(levels[0]).toMatchObject({ crs: 'EPSG:32633', transform: [8, 6, 0, 4, -2, 0] })
  })

  test('that an asset lists must be those of its file, and need access even if they are cached', async () => {
    const files = filesOf({ 'a.tif': geotiff(), 'a.tif.msk': maskFile(), 'b.tif.msk': maskFile() })
    expect(
      (await firstRow(open(files, 'a.tif', { sidecars: ['b.tif.msk', '../a.tif.msk'] }))).mask,
    ).toBeUndefined()
    const [ref, cache] = [{ sidecars: ['a.tif.msk'] }, new RasterCache(2 ** 24)]
    expect([...(await firstRow(open(files, 'a.tif', ref, cache))).mask]).toEqual([0, 1])
    const limited = (href) => {
      if (href.endsWith('.msk')) throw forbidden('no grant')
      return files.open(href)
    }
    await expect(open({ open: limited }, 'a.tif', ref, cache)).rejects.toThrow('no grant')
  })

  test('give an overview only if it fits the image and has its mask', async () => {
    const half = { width: 8, height: 8 }
    const files = { 'a.tif': geotiff(), 'a.tif.ovr': plainTiff({ ...half, value: () => 9 }) }
    const raster = await open(filesOf(files), 'a.tif', { sidecars: (await inspect(files)).sidecars })
    expect([...(await firstRow(raster, 1)).values]).toEqual([9, 9])
    const masked = { ...files, 'a.tif.msk': maskFile() }
    expect((await inspect(masked)).levels).toHaveLength(1)
    expect((await inspect({ ...masked, 'a.tif.msk.ovr': maskFile(half) })).levels).toHaveLength(2)
    const { levels, slowBecause } = await inspect({ ...files, 'a.tif.ovr': plainTiff({ ...half, bands: 2 }) })
    expect([levels.length, slowBecause.join()]).toEqual([
      1,
      expect.stringMatching(/a\.tif\.ovr was made for another/),
    ])
  })

  test.each([
    ['a.tif.aux.xml', '<PAMDataset>', /not well-formed/],
    ['a.tif.aux.xml', auxXml('<Scale>x</Scale>'), /Scale is "x"/],
    ['a.tif.aux.xml', auxXml('', '<GeoTransform>1,2</GeoTransform>'), /six numbers/],
    ['a.tif.aux.xml', auxXml('<a/>'.repeat(2 ** 20)), /limit of 4 MiB/],
    ['a.tif.msk', maskFile({ width: 8 }), /another size/],
    ['a.tfw', '1\n2\n3', /has 3 lines/],
    ['a.tfw', ' '.repeat(70_000), /limit of 64 KiB/],
    ['a.prj', 'Projection UTM', /Unknown CRS/],
  ])('are named when they are damaged: %s, %#', async (name, content, cause) => {
    const failure = inspect({ 'a.tif': plainTiff(), 'a.tfw': WORLD, 'a.prj': PRJ, [name]: content })
    await expect(failure).rejects.toThrow(cause)
    await expect(failure).rejects.toThrow(name)
  })
})

describe('a PNG or JPEG without georeferencing', () => {
  test('is skipped by a scan with the reason, and changes no scene', async () => {
    const { items, skipped, errors } = await scan({
      ...{ 's/B04.tif': geotiff(), 's/B04.jpg': JPEG, 's/B08.png': PNG, 's/thumbnail.jpg': 'not an image' },
      ...{ 'seen.png': PNG, 'seen.png.aux.xml': auxXml(''), 'cut.png': 'x', 'cut.png.aux.xml': auxXml('') },
      ...{ 'no-crs.jpg': JPEG, 'no-crs.jgw': WORLD },
    })
    expect([items.map(({ id, assets }) => [id, Object.keys(assets)]), errors]).toEqual([[['s', ['B04']]], []])
    const filesWith = (cause) =>
      skipped
        .filter(({ reason }) => cause.test(reason))
        .map(({ file }) => file.slice(7))
        .sort()
    expect(filesWith(/lacks a world file/)).toEqual([
      'no-crs.jpg',
      's/B08.png',
      's/thumbnail.jpg',
      'seen.png',
    ])
    expect(filesWith(/is a preview/)).toEqual(['s/B04.jpg'])
    expect(filesWith(/It is not a PNG/)).toEqual(['cut.png'])
    expect(skipped).toHaveLength(6)
  })

  test('is no band of an item, and neither is a VRT beside other rasters', () => {
    const namesOf = (assets) => new ItemBands({ assets, properties: {} }).all.map(({ name }) => name)
    const others = {
      p: { href: 'a.png', type: 'image/png', roles: ['data'] },
      j: { href: 'a.jpg' },
      v: { href: 'a.vrt' },
    }
    expect(namesOf({ ...others, t: { href: 'a.tif' } })).toEqual(['t'])
    expect(namesOf(others)).toEqual(['v'])
    expect(namesOf({ p: { ...others.p, 'swath:sidecars': ['a.pgw'] } })).toEqual(['p'])
  })
})

describe('a VRT', () => {
  const TILES = { 't/a.tif': geotiff(), 't/b.tif': plainTiff() }
  const MOSAIC = vrt(source('t/a.tif') + source('t\\b.tif', rectangles(16)), { width: 32 })

  test('replaces its sources in a scan, except those that the catalog has already', async () => {
    const fresh = await scan({ ...TILES, 'm.vrt': MOSAIC })
    expect([fresh.ids, fresh.errors]).toEqual([['m'], []])
    expect(fresh.notes).toMatch(/served through a VRT.*: 2/)
    expect((await scan({ ...TILES, 'm.vrt': MOSAIC }, ['t_a'])).ids).toEqual(['m', 't_a'])
    expect((await scan({ 'a.tif': geotiff(), 'a.vrt': vrt(source('a.tif')) }, ['a'])).ids).toEqual([
      'a',
      'a_vrt',
    ])
  })

  test('leaves a scene that has further bands, and the sources of one that cannot be read', async () => {
    const bands = { 's/B04.tif': geotiff(), 's/B08.tif': geotiff() }
    expect((await scan({ ...bands, 's/red.vrt': vrt(source('B04.tif')) })).ids).toEqual(['s', 's_vrt'])
    const { ids, errors } = await scan({ 't/a.tif': geotiff(), 'm.vrt': MOSAIC })
    expect([ids, errors]).toEqual([['t_a'], [expect.stringMatching(/source.*t\/b\.tif does not exist/)]])
  })

  test('opens only its first source and those under the window', async () => {
    const files = filesOf({ ...TILES, 'm.vrt': MOSAIC })
    expect([...(await firstRow(open(files, 'm.vrt'))).values]).toEqual([1, 2])
    expect(files.reads.filter((href) => href.includes('b.tif'))).toEqual([])
  })

  const chain = (length, repeats = 1) =>
    Object.fromEntries(
      Array.from({ length }, (_, i) => [
        `${i}.vrt`,
        vrt(source(i + 1 < length ? `${i + 1}.vrt` : 'a.tif').repeat(repeats)),
      ]),
    )
  const one = (...args) => ({ 'x.vrt': vrt(...args) })
  const complex = (fields) => one(source('a.tif', fields, 'ComplexSource'))

  test.each([
    ['"VRTWarpedDataset"', one('', { dataset: 'subClass="VRTWarpedDataset"' })],
    ['"VRTRawRasterBand"', one('', { attributes: 'subClass="VRTRawRasterBand"' })],
    [
      'pixel function "sum"',
      one('<PixelFunctionType>sum</PixelFunctionType>', { attributes: 'subClass="VRTDerivedRasterBand"' }),
    ],
    ['"CInt16"', one('', { attributes: 'dataType="CInt16"' })],
    ['"KernelFilteredSource"', one(source('a.tif', '', 'KernelFilteredSource'))],
    ['ColorTableComponent', complex('<ColorTableComponent>1</ColorTableComponent>')],
    ['"OVERVIEW_LEVEL"', complex('<OpenOptions><OOI key="OVERVIEW_LEVEL">0</OOI></OpenOptions>')],
    ['resampling "gauss"', complex('<resampling>gauss</resampling>')],
    ['band 2 of', complex('<SourceBand>2</SourceBand>')],
    ['outside its bucket', one(source('../a.tif'))],
    ['outside its bucket', one(source('/data/a.tif'))],
    ['outside its bucket', one(source('C:\\data\\a.tif'))],
    ['outside its bucket', one(source('/vsizip//data/a.zip/a.tif'))],
    ['only files in buckets', one(source('file:///data/a.tif'))],
    ['only files in buckets', one(source('NETCDF:"a.nc":v'))],
    ['only files in buckets', one(source('/vsimem/a.tif'))],
    ['one of its own sources', { ...one(source('y.vrt')), 'y.vrt': vrt(source('x.vrt')) }],
    ['limit of 3 other VRTs', chain(5)],
    ['limit of 50000 sources', chain(3, 40)],
    ['limit of 10000 files', one(Array.from({ length: 10_001 }, (_, i) => source(`${i}.tif`)).join(''))],
  ])('is rejected with its name and the cause: %s, %#', async (cause, files) => {
    const failure = inspect({ ...files, 'a.tif': geotiff() })
    await expect(failure).rejects.toThrow(cause)
    await expect(failure).rejects.toThrow(`s3://b/${Object.keys(files)[0]} `)
  })

  test('may be nested four deep', async () => {
    const files = filesOf({ ...chain(4), 'a.tif': geotiff() })
    expect([...(await firstRow(open(files, '0.vrt'))).values]).toEqual([1, 2])
  })
})

const GEOREFERENCE = '<SRS>EPSG:32633</SRS><GeoTransform>500000,10,0,5000000,0,-10</GeoTransform>'
const SCALED = `${rectangles(1, 7.5)}<resampling>cubic</resampling><NODATA>2</NODATA><ScaleRatio>2</ScaleRatio><LUT>0:0,9:90</LUT>`
const INTACT = {
  ...{ 'a.tif': plainTiff(), 'a.wld': WORLD, 'a.prj': 'EPSG:32633', 'a.png': PNG, 'a.jpg': JPEG },
  'a.png.aux.xml': auxXml('<NoDataValue>1</NoDataValue><Scale>0.5</Scale>', GEOREFERENCE),
  'a.tif.msk': maskFile(),
  'a.vrt': vrt(source('a.tif') + source('a.png', SCALED, 'ComplexSource')),
}

test.each([
  ['a.png.aux.xml', 'a.png'],
  ['a.wld', 'a.tif'],
  ['a.tif.msk', 'a.tif'],
  ['a.png', 'a.png'],
  ['a.jpg', 'a.jpg'],
  ['a.vrt', 'a.vrt'],
])('a damaged %s gives pixels, or an error that names a file', async (name, image) => {
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from('0129-.e ')))
  const edits = fc.array(fc.tuple(fc.nat(INTACT[name].length - 1), byte), { maxLength: 2 })
  const outcomes = new Set()
  await fc.assert(
    fc.asyncProperty(edits, async (changes) => {
      const bytes = Buffer.from(INTACT[name])
      for (const [at, value] of changes) bytes[at] = value
      try {
        await firstRow(open(filesOf({ ...INTACT, [name]: bytes }), image))
        outcomes.add('pixels')
      } catch (error) {
        if (!(error instanceof SwathError && error.message.includes('s3://b/a.'))) throw error
        outcomes.add('error')
      }
    }),
    { numRuns: 150, seed: 17 },
  )
  expect(outcomes.size).toBe(2)
})

test.each([
  ['fewer bands', { 'a.tif': geotiff({ bands: 2 }) }],
  ['a smaller area', { 'a.tif': geotiff({ width: 32 }) }],
  ['no date', { 'a_20240105.tif': geotiff() }],
])('a VRT with %s does not replace its source, or join its collection', async (_, files) => {
  const { items } = await scan({ ...files, 'part.vrt': vrt(source(Object.keys(files)[0], rectangles(0))) })
  expect(items.map(({ collection }) => collection)).toEqual(['home', 'home-part'])
})

test('pictures do not take the name of a folder from its GeoTIFFs', async () => {
  const placed = (name) => ({ [`${name}.png`]: PNG, [`${name}.pgw`]: WORLD, [`${name}.prj`]: PRJ })
  const { items } = await scan({ 'dem.tif': geotiff(), ...placed('map_20200101'), ...placed('map_20200102') })
  expect(items.map(({ collection }) => collection)).toEqual(['home', 'home-map', 'home-map'])
})

test('a band that an .aux.xml renames keeps its own name too', async () => {
  const metadata = '<Item name="DESCRIPTION" sample="0" role="description">B04</Item>'
  const files = {
    'a.tif': geotiff({ metadata }),
    'a.tif.aux.xml': auxXml('<Description>Band_1</Description>'),
  }
  expect(new ItemBands({ ...(await scan(files)).items[0], collection: undefined }).find('B04')).toMatchObject(
    { name: 'Band_1' },
  )
})

test('a VRT that shrinks a huge source is rejected before it is read', async () => {
  const side = 2 ** 19
  const huge = vrt('', { width: side }).replace('rasterYSize="16"', `rasterYSize="${side}"`)
  const whole = rectangles(0).replace('xSize="16" ySize="16"', `xSize="${side}" ySize="${side}"`)
  const raster = await open(filesOf({ 'huge.vrt': huge, 'a.vrt': vrt(source('huge.vrt', whole)) }), 'a.vrt')
  await expect(raster.read(0, { left: 0, top: 0, width: 16, height: 16 }, [0])).rejects.toThrow(
    /limit of \d+ pixels/,
  )
})
