import { randomFillSync } from 'node:crypto'
import { fromArrayBuffer } from 'geotiff'
import sharp from 'sharp'
import { expect, test } from 'vitest'
import { checkFormat, encodeImage } from '../../../src/engine/encode/index.js'
import { blocksOf, gridOver, wholeOf } from '../../../src/engine/geo/grid.js'
import { copyBlock } from '../../../src/engine/raster/blocks.js'
import { allocate, SAMPLE_ARRAYS } from '../../../src/engine/raster/samples.js'

const BOX = [500_000, 5_000_000, 503_010, 5_001_230]
const GRID = gridOver('EPSG:32633', BOX, 301, 123)

const samplesOf = (dataType, bands, valueAt) =>
  allocate(dataType, 301 * 123 * bands).map((_, i) => valueAt(i))

async function encode(format, samples, { grid = GRID, options, side = 50, ...layout }) {
  const blocks = [...blocksOf(wholeOf(grid), side, side)].map((window) => {
    const block = { window, samples: allocate(layout.dataType, window.width * window.height * layout.bands) }
    copyBlock({ window: wholeOf(grid), samples }, block, layout.bands)
    return block
  })
  const parts = []
  await encodeImage(format, { grid, ...layout, blocks }, (bytes) => void parts.push(bytes), options)
  return new Uint8Array(Buffer.concat(parts))
}

const same = (a, b) => Buffer.from(a.buffer, a.byteOffset, a.byteLength).equals(new Uint8Array(b.buffer))

test.each([1, 2, 3, 4].flatMap((bands) => ['uint8', 'uint16'].map((dataType) => [bands, dataType])))(
  'libpng reads back %i bands of %s',
  async (bands, dataType) => {
    // Smooth above and repetitive below, so that more than one filter is used.
    const samples = samplesOf(dataType, bands, (i) =>
      i < 301 * 50 * bands ? 1e4 * Math.sin(i / 4000) + (i % bands) : (i % 97) ** 3,
    )
    const space = { uint8: ['b-w', 'srgb'], uint16: ['grey16', 'rgb16'] }[dataType][bands > 2 ? 1 : 0]
    const png = sharp(await encode('png', samples, { bands, dataType }))
    expect((await png.metadata()).channels).toBe(bands)
    const depth = dataType === 'uint8' ? 'uchar' : 'ushort'
    for (let band = 0; band < bands; band++) {
      const read = await png.clone().toColourspace(space).extractChannel(band).raw({ depth }).toBuffer()
      expect(
        same(
          read,
          samples.filter((_, i) => i % bands === band),
        ),
      ).toBe(true)
    }
  },
)

test.each(['jpeg', 'webp'])('%s keeps a colour', async (format) => {
  const samples = samplesOf('uint8', 3, (i) => [200, 100, 40][i % 3])
  const { channels } = await sharp(await encode(format, samples, { bands: 3, dataType: 'uint8' })).stats()
  expect(channels.map(({ mean }) => mean)).toEqual([200, 100, 40].map((value) => expect.closeTo(value, -1)))
})

test.each(Object.keys(SAMPLE_ARRAYS))(
  'geotiff.js reads back %s, and its georeferencing',
  async (dataType) => {
    const samples = samplesOf(dataType, 2, (i) => 1e5 * Math.sin(i))
    const file = await encode('tiff', samples, { bands: 2, dataType, nodata: 7 })
    const image = await (await fromArrayBuffer(file.buffer)).getImage()
    expect(same(await image.readRasters({ interleave: true }), samples)).toBe(true)
    expect(image.getBoundingBox()).toEqual(BOX)
    expect(image.getGeoKeys().ProjectedCSTypeGeoKey).toBe(32_633)
    expect(image.getGDALNoData()).toBe(7)
  },
)

test("a COG's overviews average the data and leave no-data out", async () => {
  const samples = samplesOf('uint16', 1, (i) => (i % 301 >= 200 ? 0 : [10, 21, 0, 40][(i % 301) % 4]))
  const layout = { bands: 1, dataType: 'uint16', nodata: 0, options: { tileSize: 64 } }
  const tiff = await fromArrayBuffer((await encode('cog', samples, layout)).buffer)
  expect(await tiff.getImageCount()).toBe(4)
  const half = await tiff.getImage(1)
  expect([half.getWidth(), half.getHeight()]).toEqual([151, 62])
  const [values] = await half.readRasters()
  expect([...values.slice(61 * 151 + 97, 61 * 151 + 102)]).toEqual([40, 16, 40, 0, 0])
})

test('a TIFF that is too large for memory is complete', async () => {
  const samples = randomFillSync(new Uint32Array(3072 * 3072))
  const grid = gridOver('EPSG:4326', [0, 0, 1, 1], 3072, 3072)
  const file = await encode('tiff', samples, { grid, bands: 1, dataType: 'uint32', side: 512 })
  const image = await (await fromArrayBuffer(file.buffer)).getImage()
  const [last] = await image.readRasters({ window: [2000, 3071, 3072, 3072] })
  expect(file.length).toBeGreaterThan(32 << 20)
  expect(same(last, samples.slice(-1072))).toBe(true)
})

test('a format says what it cannot hold', () => {
  expect(() => checkFormat('jpeg', { bands: 4, dataType: 'uint8' })).toThrow('JPEG holds 1 or 3 bands, not 4')
  expect(() => checkFormat('png', { bands: 1, dataType: 'float32' })).toThrow(
    'UINT8 or UINT16 samples, not FLOAT32',
  )
})
