import { inflate, unzstd } from '../../raster/decompress.js'
import { allocate, bytesOf, isFloat } from '../../raster/samples.js'
import { type Compression, rowBytesOf, type TiffImage } from './image.js'

/** Gives bytes that the caller may change. Libraries load on first use, as most files need none of them. */
type Codec = (bytes: Uint8Array, image: TiffImage) => Uint8Array | Promise<Uint8Array>

const chunkBytesOf = (image: TiffImage): number => rowBytesOf(image) * image.chunkHeight

export const CODECS: Record<Compression, Codec> = {
  NONE: (bytes) => new Uint8Array(bytes),
  DEFLATE: (bytes, image) => inflate(bytes, chunkBytesOf(image)),
  ZSTD: (bytes, image) => unzstd(bytes, chunkBytesOf(image)),
  LZW: async (bytes, image) =>
    (await import('@developmentseed/lzw-tiff-decoder')).decompress(bytes, chunkBytesOf(image)),
  PACKBITS: (bytes, image) => unpackRuns(bytes, chunkBytesOf(image)),
  JPEG: (bytes, image) => decodeJpegOrWebp(completeJpeg(bytes, image), image),
  WEBP: decodeJpegOrWebp,
  LERC: decodeLerc,
}

function unpackRuns(bytes: Uint8Array, maxBytes: number): Uint8Array {
  const output = new Uint8Array(maxBytes)
  let to = 0
  for (let from = 0; from < bytes.length && to < maxBytes; ) {
    const header = bytes[from++]!
    if (header < 128) {
      const literal = bytes.subarray(from, from + Math.min(header + 1, maxBytes - to))
      output.set(literal, to)
      from += header + 1
      to += literal.length
    } else if (header > 128 && from < bytes.length) {
      output.fill(bytes[from++]!, to, to + 257 - header)
      to += 257 - header
    }
  }
  return output.subarray(0, to)
}

/** An Adobe marker that tells the decoder not to treat three components as YCbCr. */
const UNTRANSFORMED = Uint8Array.of(0xff, 0xee, 0, 14, ...Buffer.from('Adobe'), 0, 100, 0, 0, 0, 0, 0)

/** Adds the shared tables and the colour space, which a TIFF stores in its tags and not in each chunk. */
function completeJpeg(bytes: Uint8Array, { jpegTables, ycbcr }: TiffImage): Uint8Array {
  return Buffer.concat([
    bytes.subarray(0, 2),
    ...(ycbcr ? [] : [UNTRANSFORMED]),
    ...(jpegTables ? [jpegTables.subarray(2, -2)] : []),
    bytes.subarray(2),
  ])
}

async function decodeJpegOrWebp(bytes: Uint8Array, image: TiffImage): Promise<Uint8Array> {
  const { default: sharp } = await import('sharp')
  const decoder = sharp(bytes, { limitInputPixels: image.chunkWidth * image.chunkHeight, ignoreIcc: true })
  const isCmyk = image.compression === 'JPEG' && image.bandsPerChunk === 4
  if (isCmyk) decoder.pipelineColourspace('cmyk').toColourspace('cmyk')
  else if (image.bandsPerChunk === 1) decoder.toColourspace('b-w')
  // WEBP omits a fully opaque alpha channel.
  else if (image.bandsPerChunk === 4) decoder.ensureAlpha()
  const { data, info } = await decoder.raw().toBuffer({ resolveWithObject: true })
  if (info.width !== image.chunkWidth || info.channels !== image.bandsPerChunk) {
    throw new Error(`it holds ${info.channels} bands, ${info.width} pixels wide`)
  }
  // libvips treats four components as Adobe's inverted CMYK.
  return isCmyk ? data.map((value) => 255 - value) : data
}

async function decodeLerc(bytes: Uint8Array, image: TiffImage): Promise<Uint8Array> {
  const lerc = await import('lerc')
  await lerc.load()
  const unwrap = [undefined, inflate, unzstd][image.lercWrapping]
  const blob = unwrap ? await unwrap(bytes, 2 * chunkBytesOf(image) + 4096) : bytes
  const info = lerc.getBlobInfo(blob)
  const bands = image.bandsPerChunk
  const held = info.depthCount * info.bandCount
  // An alpha band of only 0 and 255 is stored as LERC's own mask.
  const maskIsAlpha = image.alpha && held === bands - 1
  const fits = info.width === image.chunkWidth && info.height <= image.chunkHeight
  if (!fits || (held !== bands && !maskIsAlpha)) {
    throw new Error(`it holds ${info.width} × ${info.height} × ${held} samples`)
  }

  const { pixels, mask, bandMasks } = lerc.decode(blob, { returnInterleaved: true })
  const count = info.width * info.height
  const samples = allocate(image.dataType, count * bands)
  const hidden = isFloat(image.dataType) ? Number.NaN : 0
  for (let band = 0; band < held; band++) {
    const plane = Math.floor(band / info.depthCount)
    const [values, valid] = [pixels[plane]!, bandMasks?.[plane] ?? mask]
    for (let i = 0, from = band % info.depthCount; i < count; i++, from += info.depthCount) {
      samples[i * bands + band] = valid && !valid[i] ? hidden : values[from]!
    }
  }
  if (maskIsAlpha) for (let i = 0; i < count; i++) samples[i * bands + held] = mask && !mask[i] ? 0 : 255
  return bytesOf(samples)
}
