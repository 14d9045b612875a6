import { describe, expect, onTestFinished, test } from 'vitest'
import { FORMATS, findFormat, rasterOpener } from '../../../src/engine/formats/registry.js'
import { gridOver } from '../../../src/engine/geo/grid.js'
import { ItemBands } from '../../../src/engine/image/item-bands.js'
import { RasterCache } from '../../../src/engine/raster/cache.js'
import { scanImagery } from '../../../src/services/ingest/scan/index.js'
import { fixture, memoryFiles, zarrFixture } from '../../support/fixtures.js'
import { geotiff } from '../../support/tiff.js'

const PIXEL = { left: 0, top: 0, width: 1, height: 1 }
const firstValue = async (raster) => (await (await raster).read(0, PIXEL, [0]))[0].values[0]
const bandsOf = (assets) => new ItemBands({ assets, properties: {}, revision: '1' })

async function scan(contents) {
  const files = { ...memoryFiles(contents), stat: async () => undefined }
  const entries = Object.keys(contents).map((href) => ({ href, size: 1 }))
  const records = []
  for await (const record of scanImagery(entries, files, 'home')) records.push(record)
  const items = records.flatMap(({ document }) => (document?.type === 'Feature' ? document : []))
  return { files, items, skipped: records.flatMap(({ skipped }) => skipped ?? []) }
}

test.each([
  ['a.TIF', undefined, 'tiff'],
  ['https://host/a.tiff?signature=b.c', undefined, 'tiff'],
  ['https://host/get.php?file=a.tif', undefined, 'tiff'],
  ['a', 'image/vnd.stac.geotiff; cloud-optimized=true', 'tiff'],
  ['a.tif', 'application/octet-stream', 'tiff'],
  ['a.JP2', undefined, 'jpeg2000'],
  ['a.tif', 'image/jp2', 'jpeg2000'],
  ['a.zarr/v', 'application/vnd.zarr; version=3', 'zarr'],
  ['a.zarr', undefined, undefined],
  ['a.tif.aux.xml', undefined, undefined],
  ['a.jpg', 'image/jpeg', undefined],
])('the format of %s with the type %s is %s', (href, type, id) => {
  expect(findFormat({ href, type })?.id).toBe(id)
})

describe('a COG is preferred to a JPEG 2000 copy', () => {
  test('in an item that lists the copy first, and a band without a COG is still read', () => {
    const named = (name) => ({ 'eo:bands': [{ name, common_name: name }] })
    const bands = bandsOf({
      'scl-jp2': { href: 'SCL.jp2' },
      original: { href: 'B04.jp2', ...named('red') },
      blue: { href: 'B02.jp2' },
      scl: { href: 'SCL.tif' },
      B04: { href: 'B04.tif', ...named('red') },
    })
    expect(bands.all.map(({ ref }) => ref.href)).toEqual(['SCL.tif', 'B04.tif', 'B02.jp2'])
    expect(['red', 'blue'].map((name) => bands.find(name).ref.format)).toEqual(['tiff', 'jpeg2000'])
  })

  test('in a folder, which reports the copy', async () => {
    const jp2 = fixture('jpeg2000/plain.jp2')
    const { items, skipped } = await scan({
      's3://b/a.jp2': jp2,
      's3://b/a.tif': geotiff(),
      's3://b/c.jp2': jp2,
    })
    expect(items.map(({ assets }) => [assets.data.href, assets.data.type])).toEqual([
      ['s3://b/a.tif', 'image/tiff; application=geotiff'],
      ['s3://b/c.jp2', 'image/jp2'],
    ])
    expect(skipped).toMatchObject([
      { file: 's3://b/a.jp2', reason: expect.stringContaining('faster format') },
    ])
  })
})

test('the extension of a JPEG 2000 file is no part of its id or its band name', async () => {
  const jp2 = fixture('jpeg2000/plain.jp2')
  const { items } = await scan({ 's3://b/evi_20200101.jp2': jp2, 's3://b/ndvi_20200101.jp2': jp2 })
  expect(items.map(({ id, assets }) => [id, Object.keys(assets)])).toEqual([['20200101', ['evi', 'ndvi']]])
})

test("ESA's names give the processing baseline and no-data value, and a processing time is not used as the date", async () => {
  const jp2 = fixture('jpeg2000/bits12.jp2')
  const product = 'S2A_MSIL2A_20220401T075611_N0400_R035_T34LBQ_20220401T110010.SAFE'
  const { items } = await scan({
    [`s3://b/${product}/T34LBQ_20220401T075611_B04_10m.jp2`]: jp2,
    's3://b/S2B_OPER_MSI_L1C_TL_ATOS_20200620T162319_A036527_T32TLS_N02.09_B04.jp2': jp2,
  })
  expect(items.map(({ properties }) => properties)).toMatchObject([
    { 's2:processing_baseline': '04.00', datetime: '2022-04-01T07:56:11Z' },
    { 's2:processing_baseline': '02.09', 'swath:undated': true },
  ])
  expect(items[0].assets.B04['raster:bands'][0].nodata).toBe(0)
})

test('a format that is only added to the registry is scanned and read', async () => {
  const grid = gridOver('EPSG:4326', [0, 0, 1, 1], 1, 1)
  const band = { dataType: 'uint8' }
  const load = async (files, href) => JSON.parse(Buffer.from((await files.open(href).read(0, 99)).bytes))
  FORMATS.push({
    ...{
      kind: 'cube',
      id: 'toy',
      name: 'Toy',
      mediaType: 'x/toy',
      mediaTypes: /^x\/toy/,
      extensions: ['toy'],
      rank: 0,
    },
    async inspect(files, href) {
      const variables = Object.keys(await load(files, href)).map((name) => ({
        name,
        href,
        grid,
        bands: [band],
        hasTime: true,
      }))
      return { href, attributes: {}, variables, times: [0, 86_400_000], skipped: new Map(), groups: [] }
    },
    async open(files, _cache, { href, variable, timeIndex }) {
      const values = [(await load(files, href))[variable][timeIndex]]
      return { read: async () => [{ values }] }
    },
  })
  onTestFinished(() => FORMATS.pop())
  const { files, items } = await scan({
    's3://b/weather.toy': Buffer.from('{"rain": [1, 2], "wind": [3, 4]}'),
  })
  expect(items.map(({ collection }) => collection)).toEqual(['home', 'home'])
  expect(await firstValue(rasterOpener(files)(bandsOf(items[1].assets).find('wind').ref))).toBe(4)
})

describe('the cache', () => {
  test.each([
    ['x.tif', geotiff()],
    ['x.jp2', fixture('jpeg2000/untiled.jp2')],
  ])(
    'keeps the chunks of %s for a new revision, once the header shows the same file',
    async (href, bytes) => {
      const files = memoryFiles({ [href]: bytes })
      const open = rasterOpener(files, new RasterCache(2 ** 24))
      await firstValue(open({ href, revision: '1' }))
      files.reads.length = 0
      await firstValue(open({ href, revision: '2' }))
      expect(files.reads).toHaveLength(1)
    },
  )

  test.each([undefined, '', 'W/"1"', 'Tue, 01 Oct 2024 10:00:00 GMT'])(
    'gives the new pixels of a replaced file for a new revision, where the version stays %j',
    async (version) => {
      const contents = { x: geotiff({ value: () => 1 }) }
      const files = memoryFiles(contents)
      const read = async (...range) => ({ ...(await files.open('x').read(...range)), version })
      const open = rasterOpener(
        version === undefined ? files : { open: () => ({ read }) },
        new RasterCache(2 ** 24),
      )
      expect(await firstValue(open({ href: 'x', revision: '1' }))).toBe(1)
      contents.x = geotiff({ value: () => 2 })
      expect(await firstValue(open({ href: 'x', revision: '2' }))).toBe(2)
    },
  )

  test.each([{ href: 'x.tif' }, { href: 'x.jp2' }, { href: 'store/v', timeIndex: 0 }])(
    'gives nothing of $href to a caller without access',
    async (ref) => {
      const store = Object.entries(zarrFixture('v3_zstd')).map(([key, bytes]) => [`store/${key}`, bytes])
      const contents = {
        'x.tif': geotiff(),
        'x.jp2': fixture('jpeg2000/plain.jp2'),
        ...Object.fromEntries(store),
      }
      const cache = new RasterCache(2 ** 24)
      expect(await firstValue(rasterOpener(memoryFiles(contents), cache)(ref))).toBe(1)
      const forbidden = () => {
        throw new Error('no grant')
      }
      await expect(rasterOpener({ open: forbidden }, cache)(ref)).rejects.toThrow('no grant')
    },
  )

  test('gives nothing of a file that was read with a login to a caller whom the server rejects', async () => {
    const cache = new RasterCache(2 ** 24)
    await firstValue(rasterOpener(memoryFiles({ x: geotiff() }), cache)({ href: 'x', revision: 'delivery' }))
    const anonymous = { open: () => ({ read: () => Promise.reject(new Error('401')) }) }
    await expect(rasterOpener(anonymous, cache)({ href: 'x', revision: '1' })).rejects.toThrow('401')
  })
})
