import { deflateSync, inflateRawSync } from 'node:zlib'
import fc from 'fast-check'
import sharp from 'sharp'
import { expect, test } from 'vitest'
import { encodeImage } from '../../../src/engine/encode/index.js'
import { adler32 } from '../../../src/engine/encode/png/compress.js'
import { huffmanBlock, match } from '../../../src/engine/encode/png/huffman.js'
import { blocksOf, gridOver, wholeOf } from '../../../src/engine/geo/grid.js'

const noise = (n) => (Math.imul(n ^ (n >>> 7), 0x9e3779b1) >>> 11) ** 2 % 65_521

/** Each favours another way of compressing. */
const PICTURES = {
  ramp: (x, y, band) => noise((noise(x + 7919 * y) % 200) * 4 + band + 1),
  grainy: (x, y, band) => x + y + 40 * band + (noise(x + 7919 * y + 104_729 * band) % 9),
  enlarged: (x, y, band) => noise((x >> 2) + 7919 * (y >> 2) + 104_729 * band),
  flat: () => 0,
}

async function pngOf(picture, width, height, bands) {
  const samplesIn = ({ left, top, width, height }) =>
    Uint8Array.from({ length: width * height * bands }, (_, i) => {
      const pixel = Math.floor(i / bands)
      return picture(left + (pixel % width), top + Math.floor(pixel / width), i % bands)
    })
  const grid = gridOver('EPSG:3857', [0, 0, width, height], width, height)
  const blocks = [...blocksOf(wholeOf(grid), 32, 32)].map((window) => ({
    window,
    samples: samplesIn(window),
  }))
  const parts = []
  await encodeImage('png', { grid, bands, dataType: 'uint8', blocks }, (bytes) => void parts.push(bytes))
  return { png: Buffer.concat(parts), samples: Buffer.from(samplesIn(wholeOf(grid))) }
}

test.each(Object.keys(PICTURES))('libpng reads back a %s picture of any size', (name) =>
  fc.assert(
    fc.asyncProperty(
      fc.integer({ min: 1, max: 300 }),
      fc.integer({ min: 1, max: 70 }),
      fc.constantFrom(3, 4),
      async (...size) => {
        const { png, samples } = await pngOf(PICTURES[name], ...size)
        expect((await sharp(png).raw().toBuffer()).equals(samples)).toBe(true)
      },
    ),
    { numRuns: 25 },
  ),
)

test('rows that are longer than a match can reach are read back', async () => {
  const { png, samples } = await pngOf((x, _, band) => PICTURES.ramp(x, 0, band), 9000, 3, 4)
  expect((await sharp(png).raw().toBuffer()).equals(samples)).toBe(true)
})

test('a colour ramp is no larger than libpng makes it', async () => {
  const { png } = await pngOf(PICTURES.ramp, 512, 64, 3)
  expect(png.length).toBeLessThan((await sharp(png).png({ adaptiveFiltering: true }).toBuffer()).length)
})

test('zlib inflates every length and distance, however skewed their counts', () => {
  // Counts that double make the deepest tree.
  const bytes = Array.from({ length: 17 }, (_, n) => new Array(2 ** n).fill(n)).flat()
  const tokens = [...bytes]
  const copy = (length, distance) => {
    tokens.push(match(length, distance))
    for (let i = 0; i < length; i++) bytes.push(bytes.at(-distance))
  }
  for (let length = 3; length <= 258; length++) {
    tokens.push(length % 256)
    bytes.push(length % 256)
    copy(length, length - 2)
  }
  for (let distance = 1; distance <= 32_768; distance++) copy(3, distance)
  expect(inflateRawSync(huffmanBlock(Int32Array.from(tokens), true)).equals(Buffer.from(bytes))).toBe(true)
})

test("the checksum of two parts is zlib's of the whole", () =>
  fc.assert(
    fc.property(fc.uint8Array({ size: 'large' }), fc.uint8Array({ size: 'large' }), (first, second) => {
      const whole = deflateSync(Buffer.concat([first, second]))
      expect(adler32(second, adler32(first, 1))).toBe(whole.readUInt32BE(whole.length - 4))
    }),
  ))
