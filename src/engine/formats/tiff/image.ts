import { unreadable } from '../../../errors.js'
import { MAX_CHUNK_BYTES } from '../../raster/chunks.js'
import { bytesPerSample, type DataType } from '../../raster/samples.js'
import { dataTypeOf, type StoredType } from '../../raster/stored-type.js'
import { unsupported } from '../errors.js'
import { type HeaderSource, truncated } from '../header-source.js'
import type { Directory } from './directory.js'

const COMPRESSIONS = {
  1: 'NONE',
  5: 'LZW',
  7: 'JPEG',
  8: 'DEFLATE',
  32773: 'PACKBITS',
  32946: 'DEFLATE',
  34887: 'LERC',
  50000: 'ZSTD',
  50001: 'WEBP',
} as const

const UNREAD_COMPRESSIONS: Record<number, string> = {
  2: 'CCITT RLE',
  3: 'CCITT Group 3',
  4: 'CCITT Group 4',
  6: 'old-style JPEG',
  34712: 'JPEG 2000',
  34925: 'LZMA',
  50002: 'JPEG XL',
  52546: 'JPEG XL',
}

const SAMPLE_KINDS: Record<number, StoredType['kind']> = { 1: 'uint', 2: 'int', 3: 'float', 4: 'uint' }
const PHOTOMETRIC_RGB = 2
const PHOTOMETRIC_YCBCR = 6
const MAX_SIDE = 2 ** 24
/** Uncompressed strips are read in slices of about this size, however tall the writer made them. */
const SLICE_BYTES = 256 * 1024

export type Compression = (typeof COMPRESSIONS)[keyof typeof COMPRESSIONS]

/** How one resolution of the pixels, or of their mask, is stored. A chunk is a tile or a strip. */
export interface TiffImage {
  width: number
  height: number
  tiled: boolean
  chunkWidth: number
  chunkHeight: number
  bandCount: number
  /** 1 if each band has separate chunks. */
  bandsPerChunk: number
  stored: StoredType
  dataType: DataType
  compression: Compression
  predictor: number
  ycbcr: boolean
  /** Whether the first three bands are the colours of an image. */
  rgb: boolean
  /** Whether the last band is alpha. */
  alpha: boolean
  jpegTables?: Uint8Array
  /** The compression that LERC's output went through: none, DEFLATE or ZSTD. */
  lercWrapping: number
  offsets: ArrayLike<number>
  /** 0 for a chunk that was never written. */
  byteCounts: ArrayLike<number>
  /** Set for an overview that is not stored: each of its chunks is a row of this image. */
  sampledFrom?: TiffImage
}

export const rowBytesOf = (image: TiffImage): number =>
  Math.ceil((image.chunkWidth * image.bandsPerChunk * image.stored.bits) / 8)

export function chunkIndexOf(image: TiffImage, band: number, column: number, row: number): number {
  const across = Math.ceil(image.width / image.chunkWidth)
  const down = Math.ceil(image.height / image.chunkHeight)
  return ((image.bandsPerChunk === 1 ? band : 0) * down + row) * across + column
}

/** Validates a directory, so that the code that reads pixels can rely on it. */
export function imageOf(tags: Directory, littleEndian: boolean, file: HeaderSource): TiffImage {
  const reject = (reason: string) => unreadable(`${file.href} ${reason}.`)
  const convert = (what: string) => unsupported(file.href, what)

  const code = tags.Compression?.[0] ?? 1
  const compression: Compression | undefined = COMPRESSIONS[code as keyof typeof COMPRESSIONS]
  if (!compression) throw convert(`${UNREAD_COMPRESSIONS[code] ?? `type ${code}`} compression`)

  const kind = SAMPLE_KINDS[tags.SampleFormat?.[0] ?? 1]
  if (!kind) throw reject('has complex samples. Store their parts, or their amplitude, as real bands')
  const stored = { kind, bits: tags.BitsPerSample?.[0] ?? 1, littleEndian }
  const dataType = dataTypeOf(stored)
  const isJpegOrWebp = compression === 'JPEG' || compression === 'WEBP'
  if (!dataType || (isJpegOrWebp && stored.bits !== 8)) throw convert(`${stored.bits}-bit ${kind} samples`)
  if (tags.BitsPerSample?.some((bits) => bits !== stored.bits)) throw convert('bands of different depths')

  const ycbcr = tags.Photometric?.[0] === PHOTOMETRIC_YCBCR
  if (ycbcr && compression !== 'JPEG') throw convert('YCbCr colours without JPEG compression')
  if (tags.FillOrder?.[0] === 2) throw convert('its bits in reverse order')
  const predictor = ['LZW', 'DEFLATE', 'ZSTD'].includes(compression) ? (tags.Predictor?.[0] ?? 1) : 1
  if (predictor !== 1 && !([2, 3].includes(predictor) && [8, 16, 32, 64].includes(stored.bits))) {
    throw convert(`predictor ${predictor} on ${stored.bits}-bit samples`)
  }

  const width = tags.ImageWidth?.[0] ?? 0
  const height = tags.ImageLength?.[0] ?? 0
  const bandCount = tags.SamplesPerPixel?.[0] ?? 1
  const image: TiffImage = {
    width,
    height,
    tiled: tags.TileWidth !== undefined,
    chunkWidth: tags.TileWidth?.[0] ?? width,
    chunkHeight: tags.TileLength?.[0] ?? Math.min(tags.RowsPerStrip?.[0] || height, height),
    bandCount,
    bandsPerChunk: tags.PlanarConfiguration?.[0] === 2 ? 1 : bandCount,
    stored,
    dataType,
    compression,
    predictor,
    ycbcr,
    rgb: ycbcr || tags.Photometric?.[0] === PHOTOMETRIC_RGB,
    alpha: [1, 2].includes(tags.ExtraSamples?.at(-1) ?? 0),
    jpegTables: tags.JPEGTables && new Uint8Array(tags.JPEGTables),
    lercWrapping: tags.LercParameters?.[1] ?? 0,
    offsets: tags.TileOffsets ?? tags.StripOffsets ?? [],
    byteCounts: tags.TileByteCounts ?? tags.StripByteCounts ?? [],
  }
  const { chunkWidth, chunkHeight } = image
  const isSize = (n: number) => Number.isInteger(n) && n > 0 && n <= MAX_SIDE
  if (![width, height, chunkWidth, chunkHeight, bandCount].every(isSize) || bandCount > 65535) {
    const size = `${width} × ${height} × ${bandCount} in blocks of ${chunkWidth} × ${chunkHeight}`
    throw reject(`claims an impossible size: ${size}`)
  }
  checkChunks(image, file)

  const sliced = sliceStrips(image)
  const decoded = sliced.chunkWidth * sliced.chunkHeight * sliced.bandsPerChunk * bytesPerSample(dataType)
  if (decoded > MAX_CHUNK_BYTES) throw convert(`blocks of more than ${MAX_CHUNK_BYTES / 2 ** 20} MiB`)
  return sliced
}

function checkChunks(image: TiffImage, { href, size }: HeaderSource): void {
  const planes = image.bandCount / image.bandsPerChunk
  const count =
    planes * Math.ceil(image.width / image.chunkWidth) * Math.ceil(image.height / image.chunkHeight)
  const listed = Math.min(image.offsets.length, image.byteCounts.length)
  if (listed < count)
    throw unreadable(`${href} is damaged: its size needs ${count} blocks and it lists ${listed}.`)
  let end = 0
  for (let i = 0; i < count; i++) {
    const [offset, length] = [image.offsets[i]!, image.byteCounts[i]!]
    if (!(Number.isInteger(offset + length) && offset >= 0 && length >= 0) || (length > 0 && offset === 0)) {
      throw unreadable(`${href} is damaged: block ${i} has no valid position.`)
    }
    if (length > 0) end = Math.max(end, offset + length)
  }
  if (end > size) throw truncated(href, size, end)
}

/** Splits an uncompressed image with one tall strip into many, so that a window fetches only its rows. */
function sliceStrips(image: TiffImage): TiffImage {
  const rowBytes = rowBytesOf(image)
  const chunkHeight = Math.ceil(SLICE_BYTES / rowBytes)
  if (image.compression !== 'NONE' || image.tiled || image.chunkHeight < image.height) return image
  const offsets: number[] = []
  const byteCounts: number[] = []
  for (let plane = 0; plane < image.bandCount / image.bandsPerChunk; plane++) {
    if (image.byteCounts[plane]! < rowBytes * image.height) return image
    for (let top = 0; top < image.height; top += chunkHeight) {
      offsets.push(image.offsets[plane]! + top * rowBytes)
      byteCounts.push(Math.min(chunkHeight, image.height - top) * rowBytes)
    }
  }
  return { ...image, chunkHeight: Math.min(chunkHeight, image.height), offsets, byteCounts }
}
