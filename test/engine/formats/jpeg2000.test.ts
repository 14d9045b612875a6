import { createHash } from 'node:crypto'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { imageFormatOf, rasterOpener } from '../../../src/engine/formats/registry.js'
import { overlap, wholeOf } from '../../../src/engine/geo/grid.js'
import { RasterCache } from '../../../src/engine/raster/cache.js'
import { forbidden, unavailable } from '../../../src/errors.js'
import { fixture, memoryFiles } from '../../support/fixtures.js'
import { insertSegment, markerAt, repeatTile, withBytes } from '../../support/jpeg2000.js'

const HREF = 'x.jp2'
const jp2 = (name) => fixture(`jpeg2000/${name}.jp2`)
const openIn = (files) => rasterOpener(files, new RasterCache(2 ** 26))({ href: HREF })
const open = (bytes) => openIn(memoryFiles({ [HREF]: bytes }))
const readAll = (raster, level = 0) =>
  raster.read(level, wholeOf(raster.levels[level]), [...raster.bands.keys()])
const decode = async (bytes, level = 0) => readAll(await open(bytes), level)
const sum = (values) => values.reduce((total, value) => total + value, 0)

/** The formula of make.py. */
const texture = ({ left, top, width, height }, band) =>
  Array.from({ length: width * height }, (_, i) => {
    const [x, y] = [left + (i % width), top + Math.floor(i / width)]
    return 1 + Math.floor(x / 2) + y + 10 * band + ((x * y + band) % 5)
  })

/** Crosses the edges of tiles, and reaches the smaller last ones. */
const WINDOW = { left: 3, top: 2, width: 261, height: 38 }

describe('pixels', () => {
  const same = (value) => value
  test.each([
    ...'plain untiled LRCP RLCP RPCL PCRL CPRL indexed tile_parts tile_parts_indexed terminated rgb bgr palette origin'
      .split(' ')
      .map((name) => [name, 'uint8', same]),
    ['int8', 'int8', (value) => value - 100],
    ['bits12', 'uint16', (value) => 16 * value],
    ['bypass', 'uint16', (value) => 300 * value],
    ['four_bands', 'uint16', (value, band) => value + 65_000 * (band % 2)],
    ['int16', 'int16', (value) => 100 * value - 9000],
  ])('are exact, for all bands and for the last one alone: %s', async (name, dataType, stored) => {
    const { bands } = await open(jp2(name))
    expect(bands[0].dataType).toBe(dataType)
    for (const wanted of [[...bands.keys()].reverse(), [bands.length - 1]]) {
      const planes = await (await open(jp2(name))).read(0, WINDOW, wanted)
      expect(planes.map(({ values }) => values.join())).toEqual(
        wanted.map((band) =>
          texture(WINDOW, band)
            .map((value) => stored(value, band))
            .join(),
        ),
      )
    }
  })

  test.each(Object.entries(JSON.parse(fixture('jpeg2000/overviews.json'))))(
    "at lower resolutions equal GDAL's overviews: %s",
    async (name, hashes) => {
      const hash = async (level) => {
        const values = (await decode(jp2(name), level)).flatMap((plane) => [...plane.values])
        return createHash('md5').update(Int32Array.from(values)).digest('hex')
      }
      expect([await hash(1), await hash(2)]).toEqual(hashes)
    },
  )

  test.each(
    'plain untiled LRCP PCRL indexed tile_parts terminated bypass lossy noise origin rgb four_bands'.split(
      ' ',
    ),
  )('of an isolated window are those of the whole image: %s', async (name) => {
    const whole = await open(jp2(name))
    const bands = [...whole.bands.keys()]
    const span = fc.tuple(fc.nat(), fc.integer({ min: 1, max: 40 }))
    await fc.assert(
      fc.asyncProperty(
        fc.nat(1),
        fc.array(fc.tuple(span, span), { minLength: 2, maxLength: 2 }),
        async (level, spans) => {
          const raster = await open(jp2(name))
          const { width, height } = whole.levels[level]
          // The second window finds a part of its tile in the cache.
          for (const [[x, across], [y, down]] of spans) {
            const window = overlap(
              { left: x % width, top: y % height, width: across, height: down },
              wholeOf({ width, height }),
            )
            const joined = async (from, isolated) =>
              (await from.read(level, window, bands, isolated)).map(({ values }) => values.join())
            expect(await joined(raster, true)).toEqual(await joined(whole, false))
          }
        },
      ),
      { numRuns: 15 },
    )
  })

  test('that are palette indexes are read at full resolution only, as in GDAL', async () => {
    expect((await open(jp2('palette'))).levels).toHaveLength(1)
  })

  test('of a lossy file are close', async () => {
    const planes = await (await open(jp2('lossy'))).read(0, WINDOW, [0, 1, 2])
    const errors = planes.flatMap(({ values }, band) =>
      texture(WINDOW, band).map((value, i) => Math.abs(value - values[i])),
    )
    expect(sum(errors) / errors.length).toBeLessThan(1)
  })

  test('of an image that does not start at 0 are at the same place in every level and window', async () => {
    const raster = await open(jp2('origin'))
    expect(raster.levels.map(({ width, height }) => [width, height])).toEqual([
      [264, 40],
      [132, 20],
      [66, 10],
    ])
    const [{ values }] = await readAll(raster, 2)
    // The image starts at (37, 11), so the first multiples of 4 are its column 3 and row 1.
    const errors = [...values].map(
      (value, i) => value - (3 + (3 + 4 * (i % 66)) / 2 + 1 + 4 * Math.floor(i / 66)),
    )
    expect(Math.max(...errors.map(Math.abs))).toBeLessThan(5)
    await fc.assert(
      fc.asyncProperty(fc.nat(65), fc.nat(9), async (left, top) => {
        const [pixel] = await raster.read(2, { left, top, width: 1, height: 1 }, [0])
        expect(pixel.values[0]).toBe(values[top * 66 + left])
      }),
    )
  })

  test('follow a change of progression order (POC)', async () => {
    // The file is in RLCP order. Its header now says CPRL, and POC restores RLCP in two steps.
    const bytes = withBytes(jp2('RLCP'), markerAt(jp2('RLCP'), 'COD') + 5, [4])
    const changed = insertSegment(bytes, 'POC', [0, 0, 0, 3, 1, 2, 1, 0, 0, 0, 3, 3, 2, 1])
    expect(await decode(changed)).toEqual(await decode(jp2('RLCP')))
  })

  test('are hidden where the alpha band is 0', async () => {
    const [red] = await (await open(jp2('alpha'))).read(0, { left: 0, top: 0, width: 8, height: 1 }, [0])
    expect([...red.mask]).toEqual([0, 0, 0, 0, 0, 1, 1, 1])
  })
})

describe('metadata', () => {
  const inspect = (name, more) =>
    imageFormatOf(HREF).inspect(memoryFiles({ [HREF]: jp2(name), ...more }), HREF)
  const UTM = ['EPSG:32633', [10, 0, 500_000, 0, -10, 5_000_000]]
  const DEGREES = ['EPSG:4326', [0.5, 0, 10, 0, -0.25, 50]]

  test.each([
    ['plain', ...UTM],
    ['untiled', ...UTM],
    ['point', ...UTM],
    ['gml_utm', ...UTM],
    ['gml_degrees', ...DEGREES],
    ['gml_version_2', ...DEGREES],
    ['gml_northing_first', 'EPSG:3035', [10, 2, 4e6, 2, -20, 3e6]],
  ])('places %s where GDAL put it', async (name, crs, transform) => {
    expect((await inspect(name)).levels[0]).toMatchObject({ crs, transform })
  })

  test("GML axes that are named longitude and latitude override EPSG's order", async () => {
    const text = jp2('gml_degrees').toString('latin1')
    const named = text
      .replace('    <gml:axisName>x<', ' <gml:axisName>Long<')
      .replace('  <gml:axisName>y<', '<gml:axisName>Lat<')
    expect((await open(Buffer.from(named, 'latin1'))).levels[0].transform).toEqual([0, -0.25, 50, 0.5, 0, 10])
  })

  test.each([
    ['rgb', ['red', 'green', 'blue']],
    ['bgr', ['blue', 'green', 'red']],
    ['alpha', ['red', 'green', 'blue', 'alpha']],
    ['LRCP', [undefined, undefined]],
  ])('names the bands of %s', async (name, names) => {
    expect((await inspect(name)).bands.map(({ description }) => description)).toEqual(names)
  })

  test("has GDAL's metadata items, and the no-data value in its .aux.xml", async () => {
    expect((await inspect('tagged')).tags.get('ACQUISITION_DATE')).toBe('2021-03-04')
    const sidecar = { [`${HREF}.aux.xml`]: fixture('jpeg2000/nodata.jp2.aux.xml') }
    expect((await inspect('nodata', sidecar)).bands[0].nodata).toBe(1)
    expect((await inspect('nodata')).bands[0].nodata).toBeUndefined()
  })

  test('is read if the storage denies access to the .aux.xml, but not if the storage is down', async () => {
    const files = memoryFiles({ [HREF]: jp2('nodata') })
    const inspectWith = (error) => {
      const open = (href) => (href === HREF ? files.open(href) : { read: () => Promise.reject(error) })
      return imageFormatOf(HREF).inspect({ open }, HREF)
    }
    expect((await inspectWith(forbidden('denied'))).bands).toHaveLength(1)
    await expect(inspectWith(unavailable('down'))).rejects.toThrow('down')
  })
})

describe('fetching from a file of 8 × 8 tiles', () => {
  const TILE_BYTES = jp2('noise').length - markerAt(jp2('noise'), 'SOT') - 2
  const LAST_TILE = (level) => ({
    left: 896 >> level,
    top: 896 >> level,
    width: 128 >> level,
    height: 128 >> level,
  })

  async function countReads(options, level, window) {
    const files = memoryFiles({ [HREF]: repeatTile(jp2('noise'), 8, options) })
    const raster = await openIn(files)
    files.sizes.length = 0
    const planes = await raster.read(level, window, [0])
    return { files, raster, planes, bytes: sum(files.sizes), requests: files.sizes.length }
  }

  test('with TLM, one tile is one request for its bytes alone', async () => {
    const { raster, planes, bytes, requests } = await countReads({ tlm: true }, 0, LAST_TILE(0))
    expect(planes).toEqual(await decode(jp2('noise')))
    expect([requests, bytes]).toEqual([1, TILE_BYTES])
    expect(await raster.bytesToRead(0, LAST_TILE(0), [0])).toBe(TILE_BYTES)
  })

  test('without TLM, the 12 bytes at the start of each earlier tile are read, once', async () => {
    const { files, raster, bytes } = await countReads({}, 0, { left: 0, top: 128, width: 1, height: 1 })
    expect(bytes).toBe(9 * 12 + TILE_BYTES)
    files.sizes.length = 0
    await raster.read(0, { left: 0, top: 0, width: 1, height: 129 }, [0])
    expect(files.sizes).toEqual([TILE_BYTES])
  })

  test.each([
    [true, 1, 0.27],
    [true, 2, 0.08],
    [false, 1, 0.34],
    [false, 2, 0.14],
  ])('with PLT %s, level %i takes less than %f of a tile', async (plt, level, share) => {
    const { planes, bytes, requests } = await countReads({ tlm: true, plt }, level, LAST_TILE(level))
    expect(planes).toEqual(await decode(jp2('noise'), level))
    expect(bytes / TILE_BYTES).toBeLessThan(share)
    expect(requests).toBeLessThanOrEqual(2)
  })
})

describe('a file that cannot be read', () => {
  const plain = jp2('plain')
  const failure = (bytes, level) =>
    decode(bytes, level).then(
      () => ({}),
      (error) => error,
    )
  const edited = (marker, offset, values) => withBytes(plain, markerAt(plain, marker) + offset, values)
  const huge = [0, 0, 0x40, 0, 0, 0, 0x40, 0]

  test.each([
    ['subsampled components', edited('SIZ', 41, [2])],
    ['20-bit samples', jp2('bits20')],
    ['HTJ2K', edited('COD', 12, [0x40])],
    ['Part 2', edited('SIZ', 4, [0x80])],
    ['PPM', insertSegment(plain, 'PPM', [0])],
    ['tiles of 16384 × 16384 pixels', edited('SIZ', 6, [...huge, ...Array(8).fill(0), ...huge])],
    ['raw JPEG 2000 codestream', plain.subarray(markerAt(plain, 'SIZ') - 2)],
    ['not a JPEG 2000 file', fixture('tiffs/lzw.tif')],
    ['no georeferencing', withBytes(plain, plain.indexOf('uuid'), Buffer.from('free'))],
    ['GeoJP2 box is not a valid TIFF', withBytes(plain, plain.indexOf('II*'), [0])],
    ['GML is not well-formed', withBytes(jp2('gml_utm'), jp2('gml_utm').indexOf('</gml:pos>'), [32])],
    ['OpenJPEG cannot decode', edited('QCD', 4, [0xe0, 0xf8, 0xf8])],
  ])('is rejected with its name and the cause: %s', async (cause, bytes) => {
    const { code, message } = await failure(bytes)
    expect(code).toBe('DATA_UNREADABLE')
    expect(message).toMatch(/^x\.jp2 /)
    expect(message).toContain(cause)
  })

  test.each(['plain', 'origin', 'indexed'])(
    'is rejected wherever it is cut off or ends in zeros: %s',
    (name) =>
      fc.assert(
        fc.asyncProperty(fc.nat(jp2(name).length - 1), fc.boolean(), async (length, zeros) => {
          const bytes = zeros ? Buffer.from(jp2(name)).fill(0, length) : jp2(name).subarray(0, length)
          expect((await failure(bytes)).message).toMatch(/^x\.jp2 /)
        }),
      ),
  )

  test.each([
    [true, 0],
    [true, 2],
    [false, 0],
    [false, 2],
  ])('is rejected if the data of a tile are zeros (PLT %s, level %i)', async (plt, level) => {
    const bytes = repeatTile(jp2('noise'), 1, { plt })
    bytes.fill(0, markerAt(bytes, 'SOD') + 2, bytes.length - 2)
    expect((await failure(bytes, level)).message).toMatch(/^x\.jp2 is damaged: .*tile 0/)
  })

  test('is rejected if a tile is shortened or missing, although its lengths and end marker are right', async () => {
    const short = repeatTile(jp2('noise'), 1, { cut: 100 })
    expect((await failure(short)).message).toMatch(/^x\.jp2 is damaged/)
    const last = plain.lastIndexOf(Buffer.of(0xff, 0x90, 0, 10))
    const missing = withBytes(plain, last + 5, [0])
    expect((await failure(missing)).message).toMatch(/packets are missing \(in tile 5\)/)
  })

  test('does not affect the files that are decoded beside it or after it', async () => {
    const bad = edited('QCD', 4, [0xe0, 0xf8, 0xf8])
    const [error, [beside]] = await Promise.all([failure(bad), decode(plain)])
    const [after] = await decode(plain)
    expect(error.message).toMatch(/OpenJPEG/)
    const expected = texture({ left: 0, top: 0, width: 264, height: 40 }, 0).join()
    expect([beside.values.join(), after.values.join()]).toEqual([expected, expected])
  })
})
