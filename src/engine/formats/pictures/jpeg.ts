import { unreadable } from '../../../errors.js'
import type { StoredFile } from '../../files.js'
import { inflate } from '../../raster/decompress.js'
import { damagedImage, unsupported } from '../errors.js'
import { HeaderSource } from '../header-source.js'
import { type ImageFileFormat, imageFileFormat } from '../image-file.js'
import type { ImageFile } from '../image-reader.js'
import {
  type Decoded,
  decodeWithSharp,
  type PictureHeader,
  pictureHeader,
  readAfterEnd,
  wholeImageReader,
} from './whole-image.js'

const [START_OF_IMAGE, END_OF_IMAGE] = [0xffd8, 0xffd9]
/** Baseline, extended and progressive. */
const READ_FRAMES = [0xc0, 0xc1, 0xc2]
const OTHER_FRAMES = [0xc3, 0xc5, 0xc6, 0xc7, 0xc9, 0xca, 0xcb, 0xcd, 0xce, 0xcf]
const ZLIB_START = 0x78
const MAX_SEGMENTS = 1000

interface JpegHeader extends PictureHeader {
  maskAt: number | undefined
}

export const jpeg: ImageFileFormat = {
  id: 'jpeg',
  name: 'JPEG',
  mediaType: 'image/jpeg',
  mediaTypes: /^image\/jpe?g\b/i,
  extensions: ['jpg', 'jpeg'],
  rank: 3,
  ...imageFileFormat({
    worldExtensions: ['jgw', 'jpgw', 'jpegw', 'jpw'],
    readHeader,
    checkEnd,
    ...wholeImageReader(decode),
  }),
}

async function readHeader(file: StoredFile): Promise<JpegHeader> {
  const source = await HeaderSource.open(file)
  if (source.size < 4 || (await source.bytes(0, 2)).readUInt16BE() !== START_OF_IMAGE)
    throw unreadable(`${file.href} is not a JPEG file.`)
  const pixelsAt = await findFrame(source)
  const frame = await source.bytes(pixelsAt + 4, 6)
  const [bits = 0, count = 0] = [frame[0], frame[5]]
  if (bits !== 8) throw unsupported(file.href, `${bits}-bit samples`)
  if (count !== 1 && count !== 3)
    throw unsupported(file.href, count === 4 ? 'CMYK colours' : `${count} components`)
  const size = { width: frame.readUInt16BE(3), height: frame.readUInt16BE(1) }
  const header = pictureHeader(source, size, count, bits)
  const maskAt = await findMask(source)
  return { ...header, pixelsAt, maskAt, hasMask: maskAt !== undefined }
}

async function findFrame(source: HeaderSource): Promise<number> {
  for (let at = 2, count = 0; count < MAX_SEGMENTS; count++) {
    const start = await source.bytes(at, 4)
    const marker = start[1]!
    if (start[0] !== 0xff) throw damagedImage(source.href, `there is no marker at byte ${at}`)
    if (READ_FRAMES.includes(marker)) return at
    if (OTHER_FRAMES.includes(marker)) throw unsupported(source.href, 'lossless or arithmetic coding')
    // A marker may follow any number of fill bytes.
    at += marker === 0xff ? 1 : 2 + start.readUInt16BE(2)
  }
  throw unsupported(source.href, `more than ${MAX_SEGMENTS} segments before its frame`)
}

/** GDAL appends a mask of deflated bits to the image, and then the position at which the image ends. */
async function findMask(source: HeaderSource): Promise<number | undefined> {
  const end = (await source.bytes(source.size - 4, 4)).readUInt32LE()
  if (end < source.size / 2 || end > source.size - 4) return undefined
  return (await source.bytes(end - 2, 2)).readUInt16BE() === END_OF_IMAGE ? end : undefined
}

async function checkEnd(file: ImageFile<JpegHeader>): Promise<void> {
  if (file.header.hasMask) return
  const after = await readAfterEnd(file, Buffer.of(END_OF_IMAGE >> 8, END_OF_IMAGE & 0xff))
  if (after[0] === ZLIB_START)
    throw unreadable(`${file.href} is truncated in the mask after its image. Copy it again.`)
}

async function decode(bytes: Buffer, header: JpegHeader): Promise<Decoded> {
  const { bands, maskAt, sizes } = header
  const { data, channels } = await decodeWithSharp(bytes.subarray(0, maskAt), header, (decoder) =>
    decoder.toColourspace(bands.length === 1 ? 'b-w' : 'srgb').raw(),
  )
  if (channels !== bands.length) throw new Error(`it holds ${channels} bands`)
  if (maskAt === undefined) return { samples: data }
  const [{ width, height }] = sizes
  const mask = new Uint8Array(width * height)
  // GDAL reserves whole bytes for each row, but packs the bits without gaps.
  const bits = inflate(bytes.subarray(maskAt, -4), Math.ceil(width / 8) * height)
  if (8 * bits.length < mask.length) throw new Error('its mask is too short')
  for (let i = 0; i < mask.length; i++) mask[i] = (bits[i >> 3]! >> (i & 7)) & 1
  return { samples: data, mask }
}
