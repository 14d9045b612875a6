import type { StatedFields } from '../image/band-fields.js'
import type { CollectionFields, Fields } from '../image/item.js'
import type { UnitName } from '../image/units.js'
import type { RasterBand } from '../raster/raster.js'

/** The parts of an item that identify its mission and its product. */
export interface Product {
  id?: string | undefined
  /** Milliseconds since 1970. */
  time?: number | undefined
  properties: Fields
  collection?: Pick<CollectionFields, 'id' | 'platform'> | undefined
}

/** What a mission's specification says about a band. It applies where the catalog states nothing. */
export interface BandRule {
  scale?: number | undefined
  offset?: number | undefined
  nodata?: number | undefined
  /** Also what a script gets when it names none. */
  unit?: UnitName | undefined
  /** Whether the product's integers need a scale before they are in any unit. */
  packed?: boolean
  /** A Sentinel-2 reflectance band, to which `harmonizeValues` applies. */
  harmonizable?: boolean
  /** K1 and K2, if the scale gives a radiance whose physical value is its brightness temperature. */
  thermal?: [k1: number, k2: number]
  /** For known mistakes of catalogs. Only the owner's override outranks these. */
  corrections?: { offset?: number; nodata?: 'none' } | undefined
}

export interface MissionBand {
  /** The first of its aliases, such as B04. */
  number: string | undefined
  stated: StatedFields
  href: string
  header: RasterBand
}

/** For each band: its number in the mission, then the names that catalogs give it. */
export type BandAliases = readonly (readonly string[])[]

/** What is known about the items of one mission, beyond what they state. */
export interface Mission {
  matches(product: Product): boolean
  aliases(product: Product): BandAliases
  rule?(band: MissionBand, product: Product): BandRule
  /** The scale of all its reflectance bands, for a script that reads none of them. */
  reflectanceScale?: number
}

export const parseAliases = (...lines: string[]): BandAliases => lines.map((line) => line.split(' '))

export function platformOf({ properties: { platform, constellation }, collection }: Product): string {
  return platform || constellation ? `${platform} ${constellation}` : (collection?.platform ?? '')
}

/** A file that declares another no-data value was rewritten by someone, so the mission's does not apply to it. */
export const unlessTagged = (nodata: number, header: RasterBand): number | undefined =>
  (header.nodata ?? nodata) === nodata ? nodata : undefined
