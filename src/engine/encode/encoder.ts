import type { Grid } from '../geo/grid.js'
import type { Block } from '../raster/blocks.js'
import type { DataType } from '../raster/samples.js'

export interface ImageLayout {
  grid: Grid
  bands: number
  dataType: DataType
  nodata?: number | undefined
  /** TIFF: whether the blocks' masks are stored too. */
  hasMask?: boolean | undefined
  /** For the formats that can name their bands. */
  bandNames?: readonly (string | undefined)[] | undefined
  /** For the formats that can say how each band's numbers become physical values. */
  bandScales?:
    | readonly { scale?: number | undefined; offset?: number | undefined; unit?: string | undefined }[]
    | undefined
}

export interface EncodeOptions {
  /** JPEG and WebP, 0 to 100. */
  quality?: number | undefined
  /** TIFF: the side of a tile, a multiple of 16. */
  tileSize?: number | undefined
  /** TIFF: `deflate` by default. */
  compression?: 'deflate' | 'lzw' | undefined
  /** TIFF: whether integers are stored as differences, which is the default. */
  predictor?: boolean | undefined
  /** COG: the reductions to keep, powers of two. By default all, until one is no larger than `overviewMinSize`. */
  overviewLevels?: readonly number[] | undefined
  /** COG: the tile size by default. */
  overviewMinSize?: number | undefined
  /** COG: `average` by default. */
  overviewResampling?: 'average' | 'nearest' | undefined
}

/** Takes an image's blocks row by row, one call at a time. A block is not used after its call has settled. */
export interface Encoder {
  write(block: Block): Promise<void>
  end(): Promise<void>
  /** Frees the resources of an unfinished image. Safe to call after `end`. */
  abort(): Promise<void>
}
