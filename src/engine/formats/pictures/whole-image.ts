// What PNG and JPEG have in common: a file is fetched and decoded whole.

import type { Sharp } from 'sharp'
import { messageOf, unreadable } from '../../../errors.js'
import { wholeOf } from '../../geo/grid.js'
import { MAX_CHUNK_BYTES, pasteChunk } from '../../raster/chunks.js'
import type { RasterBand } from '../../raster/raster.js'
import { allocate, type Samples } from '../../raster/samples.js'
import { damagedImage, unsupported } from '../errors.js'
import type { HeaderSource } from '../header-source.js'
import type { ImageFile, ImageHeader, ImagePart, Size } from '../image-reader.js'

const MAX_FAST_PIXELS = 2048 * 2048
/** Some programs append their own data to a picture. */
const MAX_TRAILING_BYTES = 64 * 1024
const NAMES = [[undefined], [undefined, 'alpha'], ['red', 'green', 'blue'], ['red', 'green', 'blue', 'alpha']]

export interface PictureHeader extends ImageHeader {
  fileSize: number
  /** Where its pixels start, or a little before. */
  pixelsAt: number
}

export interface Decoded {
  /** The bands of each pixel are together. */
  samples: Samples
  mask?: Uint8Array | undefined
}

/** For one to four bands. */
export function pictureHeader(
  source: HeaderSource,
  size: Size,
  count: number,
  bits: number,
): Omit<PictureHeader, 'pixelsAt'> {
  const { width, height } = size
  if (width === 0 || height === 0) throw damagedImage(source.href, 'it has no pixels')
  if (Math.max(width * height * count * Math.ceil(bits / 8), source.size) > MAX_CHUNK_BYTES)
    throw unsupported(source.href, `more than ${MAX_CHUNK_BYTES / 2 ** 20} MiB of pixels`)
  const bandOf = (description: string | undefined): RasterBand => ({
    dataType: bits > 8 ? 'uint16' : 'uint8',
    ...(description && { description, colour: description === 'alpha' ? 'alpha' : 'rgb' }),
  })
  return {
    version: source.version,
    fileSize: source.size,
    sizes: [size],
    georeference: {},
    bands: NAMES[count - 1]!.map(bandOf),
    sampleType: { kind: 'uint', bits },
    tags: new Map(),
    slowBecause: width * height > MAX_FAST_PIXELS ? ['is decoded whole'] : [],
    byteLength: 1024,
  }
}

/** The bytes after the last `marker`. Throws if there is none near the end of the file. */
export async function readAfterEnd(
  { href, header, read }: ImageFile<PictureHeader>,
  marker: Buffer,
): Promise<Buffer> {
  const start = Math.max(header.pixelsAt, header.fileSize - MAX_TRAILING_BYTES)
  const tail = await read(start, header.fileSize - start)
  const at = tail.lastIndexOf(marker)
  if (at >= 0) return tail.subarray(at + marker.length)
  throw unreadable(
    `${href} is truncated: its last ${tail.length} bytes have no end marker. Copy it again. If it is whole, convert it with gdal_translate -of COG.`,
  )
}

/** Gives the stored values: no colour profile and no EXIF orientation is applied, as in GDAL. */
export async function decodeWithSharp(
  bytes: Uint8Array,
  { sizes: [{ width, height }] }: PictureHeader,
  configure: (decoder: Sharp) => Sharp,
) {
  const { default: sharp } = await import('sharp')
  const decoder = sharp(bytes, { limitInputPixels: width * height, ignoreIcc: true })
  const { data, info } = await configure(decoder).toBuffer({ resolveWithObject: true })
  if (info.width !== width || info.height !== height) throw new Error('its header gives another size')
  return { data, channels: info.channels }
}

export function wholeImageReader<Header extends PictureHeader>(
  decode: (bytes: Buffer, header: Header) => Promise<Decoded>,
) {
  async function load({ href, header, read }: ImageFile<Header>) {
    const decoded = await decode(await read(0, header.fileSize), header).catch((error) => {
      throw damagedImage(href, `cannot decode its pixels (${messageOf(error).trim().split('\n')[0]})`)
    })
    return { ...decoded, byteLength: decoded.samples.byteLength + (decoded.mask?.length ?? 0) }
  }
  return {
    async readPart(file: ImageFile<Header>, { window, bands }: ImagePart) {
      const { samples, mask } = await file.cached('pixels', () => load(file))
      const whole = wholeOf(file.header.sizes[0])
      const cut = (plane: Samples, from: Samples, start: number, x: number) => {
        pasteChunk(plane, window, from, whole, { start, x, y: x * whole.width })
        return plane
      }
      const length = window.width * window.height
      const all = file.header.bands
      return {
        planes: bands.map((band) => cut(allocate(all[band]!.dataType, length), samples, band, all.length)),
        mask: mask && cut(new Uint8Array(length), mask, 0, 1),
      }
    },
    bytesToRead: ({ header }: ImageFile<Header>) => header.fileSize,
  }
}
