// ESA stores a GRD image of up to 900 MB as uncompressed rows, without overviews. Reading one row in n, and keeping
// one pixel in n of it, gives the overviews that `gdaladdo -r nearest` would add.
import { samplesLike } from '../../raster/blocks.js'
import type { Samples } from '../../raster/samples.js'
import { rowBytesOf, type TiffImage } from './image.js'

/** Up to this size, the whole image is read fast enough. */
const MAX_UNSAMPLED_SIDE = 4096
const FIRST_FACTOR = 4
const MIN_SIDE = 256

const nearest = (index: number, from: number, to: number) => Math.floor(((index + 0.5) * from) / to)

/** Empty unless the image is large, and its rows can be read alone. */
export function sampledOverviews(full: TiffImage): TiffImage[] {
  const side = Math.max(full.width, full.height)
  if (side <= MAX_UNSAMPLED_SIDE || full.tiled || full.compression !== 'NONE' || full.bandCount > 1) return []
  const rowBytes = rowBytesOf(full)
  const overviews: TiffImage[] = []
  for (let factor = FIRST_FACTOR; side / factor >= MIN_SIDE; factor *= 2) {
    const [width, height] = [Math.ceil(full.width / factor), Math.ceil(full.height / factor)]
    const [offsets, byteCounts] = [new Float64Array(height), new Float64Array(height)]
    for (let i = 0; i < height; i++) {
      const row = nearest(i, full.height, height)
      const [strip, skipped] = [Math.floor(row / full.chunkHeight), (row % full.chunkHeight) * rowBytes]
      offsets[i] = full.offsets[strip]! + skipped
      byteCounts[i] = full.byteCounts[strip]! && rowBytes
    }
    const sampledFrom = { ...full, chunkHeight: 1 }
    overviews.push({ ...sampledFrom, width, height, chunkWidth: width, offsets, byteCounts, sampledFrom })
  }
  return overviews
}

export function sampleRow(row: Samples, from: number, to: number): Samples {
  const sampled = samplesLike(row, to)
  for (let i = 0; i < to; i++) sampled[i] = row[nearest(i, from, to)]!
  return sampled
}
