import type { JsonObject } from '../../../engine/exact-json.js'
import type { Grid } from '../../../engine/geo/grid.js'
import type { DataType } from '../../../engine/raster/samples.js'
import type { SkipCause } from './job.js'

/** The result of converting a file that Swath cannot read in place. It is plain data. */
export type Conversion = ConvertedFile | { skipped: SkipCause }

/** Converts a file in a bucket, unless that version of it was converted before. Throws if it may work later. */
export type Convert = (href: string) => Promise<Conversion>

export interface ConvertedFile {
  /** The href of the folder that holds the GeoTIFFs. */
  folder: string
  /** The media type of the original. */
  mediaType: string
  /** Of a provider's product. */
  family?: string | undefined
  /** A file may have thousands of scenes, so their images share these. */
  layouts: ImageLayout[]
  scenes: ConvertedScene[]
  /** A sentence for each part of the file that was left out. */
  unused: string[]
}

export interface ImageLayout {
  grid: Grid
  bands: ConvertedBand[]
}

export interface ConvertedBand {
  name: string
  aliases?: string[] | undefined
  commonName?: string | undefined
  description?: string | undefined
  dataType: DataType
  nodata?: number | string | undefined
  scale?: number | undefined
  offset?: number | undefined
  unit?: string | undefined
}

export interface ConvertedScene {
  /** Tells it from the file's other scenes. */
  step?: string | undefined
  /** RFC 3339. Absent if the file does not say. */
  datetime?: string | undefined
  properties: JsonObject
  /** Each with its name in the folder, and its position in `layouts`. */
  images: { file: string; layout: number }[]
}
