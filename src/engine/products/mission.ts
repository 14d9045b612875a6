import type { Fields } from '../image/item.js'
import type { DataType } from '../raster/samples.js'

/** A band's physical value is `stored × scale + offset`. */
export interface Calibration {
  scale: number | undefined
  offset: number
  /** Whether an evalscript gets the physical value when the default units are REFLECTANCE. */
  optical: boolean
  /** A Sentinel-2 reflectance band, to which `harmonizeValues` applies. */
  harmonizable: boolean
}

/** For each band: its number in the mission, then the names that catalogs give it. */
export type BandAliases = readonly (readonly string[])[]

/** What is known about the items of one mission, beyond what they state. */
export interface Mission {
  matches(properties: Fields): boolean
  aliases(properties: Fields): BandAliases
  /** Completes or corrects the calibration that the item and the file state. */
  calibrate?(
    stated: Calibration,
    band: { name: string; commonName: string | undefined; dataType: DataType },
    properties: Fields,
  ): Calibration
}

export const parseAliases = (...lines: string[]): BandAliases => lines.map((line) => line.split(' '))

export const platformOf = ({ platform, constellation }: Fields): string => `${platform} ${constellation}`
