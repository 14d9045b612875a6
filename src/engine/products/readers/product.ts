// What a reader of one provider's products implements.
import type { JsonObject } from '../../exact-json.js'
import type { Polygonal } from '../../geo/geometry.js'
import type { Grid } from '../../geo/grid.js'
import type { RasterBand } from '../../raster/raster.js'

/** The paths that begin with a prefix, in order. */
export type FindFiles = (prefix: string) => string[]

/** Where an image belongs, judging by paths alone. */
export interface Membership {
  /** The same for all images of one product. Its last part is the product's name. */
  path: string
  /** Which of the product's images it is, such as `B04_10m`. Absent for one that is not served, such as a thumbnail. */
  part?: string | undefined
  /** The product's metadata files, by the keys of their assets. */
  metadata?: Record<string, string | undefined>
}

export interface ProductImage {
  href: string
  part: string
  grid: Grid
  bands: readonly Omit<RasterBand, 'nodata'>[]
  tags: ReadonlyMap<string, string>
}

export interface ProductFiles {
  name: string
  images: [ProductImage, ...ProductImage[]]
  /** The text of each metadata file. */
  metadata: Partial<Record<string, string>>
}

/** What the provider says about a band. It outranks the file's header. */
export interface ProductBand {
  name: string
  commonName?: string | undefined
  aliases?: string[] | undefined
  scale?: number | undefined
  offset?: number | undefined
  nodata?: number | undefined
  unit?: string | undefined
  /** In micrometres. */
  wavelength?: number | undefined
}

export interface ProductAsset {
  bands: ProductBand[]
  /** A rendered image, whose bands are used only if no measurement has their names. */
  visual?: boolean
}

export interface ProductDescription {
  /** Products of one family mean the same by each band name, so they share a collection. */
  family: string
  /** RFC 3339. */
  datetime: string
  properties: JsonObject
  /** In WGS84. By default it is the outline of the images. */
  footprint?: Polygonal | undefined
  assetOf(image: ProductImage): ProductAsset
}

export interface ProductReader {
  /** For messages. */
  name: string
  /** Undefined if the image is not from one of this reader's products. */
  identify(href: string, find: FindFiles): Membership | undefined
  /** Throws if the metadata lacks something without which a value or the date would be wrong. */
  describe(files: ProductFiles): ProductDescription
}
