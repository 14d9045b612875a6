import type { ByteSink } from '../files.js'
import { wholeOf } from '../geo/grid.js'
import { copyBlock } from '../raster/blocks.js'
import type { EncodeOptions, Encoder, ImageLayout } from './encoder.js'

/** JPEG and WebP, through libvips, which needs the whole image. */
export function jpegWebpEncoder(
  format: 'jpeg' | 'webp',
  { grid, bands }: ImageLayout,
  sink: ByteSink,
  { quality = 90 }: EncodeOptions,
): Encoder {
  const image = { window: wholeOf(grid), samples: new Uint8Array(grid.width * grid.height * bands) }
  return {
    async write(block) {
      copyBlock(block, image, bands)
    },
    async end() {
      const { default: sharp } = await import('sharp')
      const raw = { width: grid.width, height: grid.height, channels: bands as 1 | 2 | 3 | 4 }
      const space = bands < 3 ? 'b-w' : 'srgb'
      const picture = sharp(image.samples, { raw, limitInputPixels: false }).toColourspace(space)
      await sink(await picture.toFormat(format, { quality: Math.max(Math.round(quality), 1) }).toBuffer())
    },
    async abort() {},
  }
}
