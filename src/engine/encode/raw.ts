import type { ByteSink } from '../files.js'
import type { Window } from '../geo/grid.js'
import { copyBlock } from '../raster/blocks.js'
import { allocate, bytesOf } from '../raster/samples.js'
import type { Encoder, ImageLayout } from './encoder.js'

export const MAX_JSON_VALUES = 4_000_000

/** Writes samples with no image format around them: as bytes, or as JSON rows of pixels of bands. */
export function rawEncoder(
  format: 'raw' | 'json',
  { grid, bands, dataType }: ImageLayout,
  sink: ByteSink,
): Encoder {
  const rowLength = grid.width * bands
  let strip = allocate(dataType, 0)

  function asJson({ top, height }: Window): Uint8Array {
    const rows = Array.from({ length: height }, (_, y) => {
      const row = strip.subarray(y * rowLength)
      const pixels = Array.from({ length: grid.width }, (_, x) => [
        ...row.subarray(x * bands, (x + 1) * bands),
      ])
      return JSON.stringify(pixels)
    })
    return Buffer.from((top === 0 ? '[' : ',') + rows.join(','))
  }

  return {
    async write({ window, samples }) {
      if (window.left === 0) strip = allocate(dataType, rowLength * window.height)
      copyBlock(
        { window, samples },
        { window: { ...window, left: 0, width: grid.width }, samples: strip },
        bands,
      )
      if (window.left + window.width === grid.width)
        await sink(format === 'raw' ? bytesOf(strip) : asJson(window))
    },
    async end() {
      if (format === 'json') await sink(Buffer.from(']'))
    },
    async abort() {},
  }
}
