import { crc32 } from 'node:zlib'
import { unreadable } from '../../../errors.js'
import type { StoredFile } from '../../files.js'
import { allocate, type Samples } from '../../raster/samples.js'
import { owned, samplesOf } from '../../raster/stored-type.js'
import { damagedImage, unsupported } from '../errors.js'
import { HeaderSource } from '../header-source.js'
import { type ImageFileFormat, imageFileFormat } from '../image-file.js'
import {
  type Decoded,
  decodeWithSharp,
  type PictureHeader,
  pictureHeader,
  readAfterEnd,
  wholeImageReader,
} from './whole-image.js'

const SIGNATURE = Buffer.from('89504e470d0a1a0a0000000d49484452', 'hex')
const LAST_CHUNK = Buffer.from('0000000049454e44ae426082', 'hex')
const HEADER_END = 33
const COLOUR_TYPE_AT = 25
const MAX_CHUNKS_BEFORE_PIXELS = 1000
const [GREY, RGB, PALETTE] = [0, 2, 3]
/** For each colour type, its number of bands and its possible depths. */
const COLOUR_TYPES: Record<number, [bands: number, depths: number[]]> = {
  [GREY]: [1, [1, 2, 4, 8, 16]],
  [RGB]: [3, [8, 16]],
  [PALETTE]: [1, [1, 2, 4, 8]],
  4: [2, [8, 16]],
  6: [4, [8, 16]],
}

interface PngHeader extends PictureHeader {
  transparentColour?: number[] | undefined
}

export const png: ImageFileFormat = {
  id: 'png',
  name: 'PNG',
  mediaType: 'image/png',
  mediaTypes: /^image\/png/i,
  extensions: ['png'],
  rank: 2,
  ...imageFileFormat({
    worldExtensions: ['pgw', 'pngw'],
    readHeader,
    checkEnd: async (file) => void (await readAfterEnd(file, LAST_CHUNK)),
    ...wholeImageReader(decode),
  }),
}

async function readHeader(file: StoredFile): Promise<PngHeader> {
  const source = await HeaderSource.open(file)
  const start = await source.bytes(0, Math.min(HEADER_END, source.size))
  if (start.length < HEADER_END || !start.subarray(0, SIGNATURE.length).equals(SIGNATURE))
    throw unreadable(`${file.href} is not a PNG file.`)
  if (crc32(start.subarray(12, HEADER_END - 4)) !== start.readUInt32BE(HEADER_END - 4))
    throw damagedImage(file.href, 'the checksum of its header is wrong')
  const [bits = 0, type = 0] = start.subarray(COLOUR_TYPE_AT - 1)
  const [count = 0, depths = []] = COLOUR_TYPES[type] ?? []
  if (!depths.includes(bits)) throw damagedImage(file.href, `it has colour type ${type} with ${bits} bits`)
  const size = { width: start.readUInt32BE(16), height: start.readUInt32BE(20) }
  const header = pictureHeader(source, size, count, bits)

  const { pixelsAt, transparency } = await findChunks(source)
  // As in GDAL: one transparent grey or palette entry is a no-data value, and a transparent colour is a mask.
  if (type === GREY && transparency?.length === 2) header.bands[0]!.nodata = transparency.readUInt16BE()
  if (type === PALETTE && transparency?.filter((alpha) => alpha === 0).length === 1)
    header.bands[0]!.nodata = transparency.indexOf(0)
  const transparentColour =
    type === RGB && transparency?.length === 6
      ? [0, 2, 4].map((at) => transparency.readUInt16BE(at))
      : undefined
  return { ...header, pixelsAt, transparentColour, hasMask: Boolean(transparentColour) }
}

/** `pixelsAt` is where the first IDAT chunk starts. */
async function findChunks(source: HeaderSource) {
  let transparency: Buffer | undefined
  for (let at = HEADER_END, count = 0; count < MAX_CHUNKS_BEFORE_PIXELS; count++) {
    const start = await source.bytes(at, 8)
    const [length, type] = [start.readUInt32BE(), start.toString('latin1', 4)]
    if (type === 'IDAT') return { pixelsAt: at, transparency }
    if (type === 'tRNS' && length <= 256) transparency = await source.bytes(at + 8, length)
    at += length + 12
  }
  throw unsupported(source.href, `more than ${MAX_CHUNKS_BEFORE_PIXELS} chunks before its pixels`)
}

async function decode(bytes: Buffer, header: PngHeader): Promise<Decoded> {
  const { bits } = header.sampleType
  const count = header.bands.length
  const wide = bits === 16
  // sharp drops the alpha band of a grey image, so that is decoded as RGBA.
  const space = count === 1 ? (wide ? 'grey16' : 'b-w') : wide ? 'rgb16' : 'srgb'
  const { data, channels } = await decodeWithSharp(withoutColours(bytes, header), header, (decoder) =>
    decoder.toColourspace(space).raw({ depth: wide ? 'ushort' : 'uchar' }),
  )
  if (channels !== (count === 2 ? 4 : count)) throw new Error(`it holds ${channels} bands`)
  let samples = samplesOf(owned(data), { kind: 'uint', bits: wide ? 16 : 8, littleEndian: true })
  if (count === 2) {
    const rgba = samples
    samples = allocate(header.bands[0]!.dataType, rgba.length / 2)
    for (let i = 0; i < samples.length; i++) samples[i] = rgba[2 * i + (i & 1)]!
  }
  // The decoder stretches fewer bits to eight.
  if (bits < 8) for (let i = 0; i < samples.length; i++) samples[i] = samples[i]! >> (8 - bits)
  return { samples, mask: header.transparentColour && maskOfColour(samples, header.transparentColour) }
}

/** Leaves out the chunks that would make the decoder change values. Palette indexes are then read as greys. */
function withoutColours(bytes: Buffer, { pixelsAt }: PngHeader): Buffer {
  const plain = Buffer.concat([bytes.subarray(0, HEADER_END), bytes.subarray(pixelsAt)])
  if (plain[COLOUR_TYPE_AT] === PALETTE) plain[COLOUR_TYPE_AT] = GREY
  plain.writeUInt32BE(crc32(plain.subarray(12, HEADER_END - 4)), HEADER_END - 4)
  return plain
}

function maskOfColour(rgb: Samples, [red, green, blue]: number[]): Uint8Array {
  const mask = new Uint8Array(rgb.length / 3)
  for (let i = 0; i < mask.length; i++)
    mask[i] = rgb[3 * i] === red && rgb[3 * i + 1] === green && rgb[3 * i + 2] === blue ? 0 : 1
  return mask
}
