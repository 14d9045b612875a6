import { crc32 } from 'node:zlib'
import type { ByteSink } from '../../files.js'
import { type Block, copyBlock } from '../../raster/blocks.js'
import { allocate, bytesOf, bytesPerSample } from '../../raster/samples.js'
import type { Encoder, ImageLayout } from '../encoder.js'
import { adler32, compressStrip } from './compress.js'

const SIGNATURE = Buffer.from([0x89, 0x50, 0x4e, 0x47, 0x0d, 0x0a, 0x1a, 0x0a])
/** By the number of bands: grey, grey and alpha, RGB, RGBA. */
const COLOUR_TYPES = [0, 4, 2, 6]
const ZLIB_HEADER = Buffer.from([0x78, 0x5e])

/** Compresses each row of blocks by itself, so memory use depends on the width and not the height. */
export class PngEncoder implements Encoder {
  readonly #layout: ImageLayout
  readonly #sink: ByteSink
  #strip: Block | undefined
  #checksum = 1

  constructor(layout: ImageLayout, sink: ByteSink) {
    this.#layout = layout
    this.#sink = sink
  }

  async write(block: Block): Promise<void> {
    const { grid, bands, dataType } = this.#layout
    const { left, top, width, height } = block.window
    this.#strip ??= {
      window: { left: 0, top, width: grid.width, height },
      samples: allocate(dataType, grid.width * height * bands),
    }
    copyBlock(block, this.#strip, bands)
    if (left + width < grid.width) return
    const { buffer } = bytesOf(this.#strip.samples)
    this.#strip = undefined
    if (top === 0) await this.#sink(Buffer.concat([SIGNATURE, chunk('IHDR', this.#header())]))
    const bytes = dataType === 'uint16' ? Buffer.from(buffer).swap16() : Buffer.from(buffer)
    await this.#sink(this.#compress(bytes, top === 0, top + height === grid.height))
  }

  async end(): Promise<void> {
    await this.#sink(chunk('IEND'))
  }

  async abort(): Promise<void> {}

  #header(): Buffer {
    const { grid, bands, dataType } = this.#layout
    const header = Buffer.alloc(13)
    header.writeUInt32BE(grid.width, 0)
    header.writeUInt32BE(grid.height, 4)
    header.set([8 * bytesPerSample(dataType), COLOUR_TYPES[bands - 1]!], 8)
    return header
  }

  #compress(bytes: Uint8Array, first: boolean, last: boolean): Buffer {
    const { grid, bands, dataType } = this.#layout
    const pixelBytes = bands * bytesPerSample(dataType)
    const { rows, deflated } = compressStrip({ bytes, pixelBytes, rowBytes: grid.width * pixelBytes }, last)
    this.#checksum = adler32(rows, this.#checksum)
    return chunk('IDAT', ...(first ? [ZLIB_HEADER] : []), deflated, ...(last ? [uint32(this.#checksum)] : []))
  }
}

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4)
  bytes.writeUInt32BE(value)
  return bytes
}

function chunk(type: string, ...data: Uint8Array[]): Buffer {
  const parts = [Buffer.from(type), ...data]
  const length = data.reduce((sum, part) => sum + part.length, 0)
  return Buffer.concat([uint32(length), ...parts, uint32(parts.reduce((crc, part) => crc32(part, crc), 0))])
}
