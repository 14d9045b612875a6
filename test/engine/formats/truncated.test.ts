// A file that is still being copied must not be catalogued.
import { readdirSync } from 'node:fs'
import { deflateSync } from 'node:zlib'
import fc from 'fast-check'
import sharp from 'sharp'
import { expect, test } from 'vitest'
import { findFormat, imageFormatOf } from '../../../src/engine/formats/registry.js'
import { fixture, memoryFiles } from '../../support/fixtures.js'
import { PRJ, WORLD } from '../../support/sidecars.js'

/** Shorter files are rejected too, but as files of another format. */
const SIGNATURE_BYTES = 33
/** GDAL ends a COG with a copy of its last four bytes, which nothing reads. */
const UNUSED_BYTES = 4

function inspect(name, bytes) {
  const files = memoryFiles({ [name]: bytes, 'x.wld': Buffer.from(WORLD), 'x.prj': Buffer.from(PRJ) })
  const format = findFormat({ href: name }) ?? imageFormatOf(name)
  return format.inspect(files, name, { sidecars: /png|jpg/.test(name) ? ['x.wld', 'x.prj'] : [] })
}

const noise = (format, options) =>
  sharp(Buffer.from(Array.from({ length: 3 * 256 * 256 }, (_, i) => (i * i * 7919) % 65_521)), {
    raw: { width: 256, height: 256, channels: 3 },
  })
    .toFormat(format, options)
    .toBuffer()

const JPEG = await noise('jpeg', { quality: 100 })
const PNG = await noise('png')
/** A comment that holds an end marker, as the thumbnail in EXIF does. */
const WITH_THUMBNAIL = Buffer.concat([Buffer.from('ffd8fffe0006ffd8ffd9', 'hex'), JPEG.subarray(2)])

const FILES = [
  ...['tiffs', 'jpeg2000', 'netcdf'].flatMap((folder) =>
    readdirSync(new URL(`../../fixtures/${folder}`, import.meta.url))
      .filter((name) => findFormat({ href: name }) && name !== 'bits20.jp2')
      .map((name) => [name, fixture(`${folder}/${name}`)]),
  ),
  ['x.png', PNG],
  ['x.jpg', JPEG],
  ['x.jpg', WITH_THUMBNAIL],
  ['x.jpg', await noise('jpeg', { progressive: true })],
]

test.each(FILES)('%s is rejected wherever it is cut', async (name, bytes) => {
  await inspect(name, bytes)
  const max = bytes.length - 1 - (name.endsWith('.tif') ? UNUSED_BYTES : 0)
  // Cut between its codestream and the boxes after it, this one looks like a whole file that lacks them.
  const reason = name === 'untiled.jp2' ? /truncated|no georeferencing/ : /truncated/
  await fc.assert(
    fc.asyncProperty(fc.integer({ min: SIGNATURE_BYTES, max }), async (length) => {
      await expect(inspect(name, bytes.subarray(0, length))).rejects.toThrow(reason)
    }),
    { numRuns: 12, examples: [[max]] },
  )
})

test.each([
  ['x.png', PNG],
  ['x.jpg', JPEG],
])('%s may have other data after its end, but not zeros in place of it', async (name, bytes) => {
  const { levels } = await inspect(name, Buffer.concat([bytes, Buffer.alloc(5000, 'trailer')]))
  expect(levels[0].width).toBe(256)
  await expect(inspect(name, Buffer.from(bytes).fill(0, bytes.length - 100))).rejects.toThrow(/truncated/)
})

test("a JPEG that is cut in GDAL's mask is rejected", async () => {
  const end = Buffer.alloc(4)
  end.writeUInt32LE(JPEG.length)
  const masked = Buffer.concat([JPEG, deflateSync(Buffer.alloc(256 * 32, 0xf0)), end])
  await inspect('x.jpg', masked)
  await expect(inspect('x.jpg', masked.subarray(0, -6))).rejects.toThrow(/truncated in the mask/)
})
