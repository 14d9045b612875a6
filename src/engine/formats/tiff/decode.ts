import { allocate, type Samples } from '../../raster/samples.js'
import { owned, samplesOf, toMachineOrder } from '../../raster/stored-type.js'
import { CODECS } from './codecs.js'
import { rowBytesOf, type TiffImage } from './image.js'
import { undoDifferencing, undoFloatPrediction } from './predictor.js'

/** Decodes the first `rows` rows of a chunk: those that lie inside the image. */
export async function decodeChunk(image: TiffImage, compressed: Uint8Array, rows: number): Promise<Samples> {
  const { stored, predictor, bandsPerChunk } = image
  const length = rows * rowBytesOf(image)
  const expanded = await CODECS[image.compression](compressed, image)
  if (expanded.length < length) throw new Error(`it holds ${expanded.length} of ${length} bytes`)
  const bytes = owned(expanded.subarray(0, length))
  if (![8, 16, 32, 64].includes(stored.bits)) return unpackBits(bytes, image, rows)

  const rowLength = image.chunkWidth * bandsPerChunk
  if (predictor === 3) undoFloatPrediction(bytes, stored, rowLength, bandsPerChunk)
  else if (image.compression !== 'LERC') toMachineOrder(bytes, stored)
  if (predictor === 2) undoDifferencing(bytes, stored, rowLength, bandsPerChunk)
  return samplesOf(bytes, stored)
}

/** Samples of odd sizes are packed most significant bit first, and each row starts on a byte. */
function unpackBits(bytes: Uint8Array, image: TiffImage, rows: number): Samples {
  const { bits, littleEndian } = image.stored
  const rowLength = image.chunkWidth * image.bandsPerChunk
  const rowBytes = rowBytesOf(image)
  const samples = allocate(image.dataType, rows * rowLength)
  for (let row = 0, to = 0; row < rows; row++) {
    const start = row * rowBytes
    for (let bit = 0, end = to + rowLength; to < end; to++) {
      let value = 0
      for (const last = bit + bits; bit < last; bit++) {
        value = (value << 1) | ((bytes[start + (bit >> 3)]! >> (7 - (bit & 7))) & 1)
      }
      samples[to] = value
    }
  }
  return bits === 24 && littleEndian ? samples.map(swap24) : samples
}

const swap24 = (value: number): number => ((value & 0xff) << 16) | (value & 0xff00) | (value >> 16)
