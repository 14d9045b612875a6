import { AS_STORED, type Conversion } from '../evalscript/block.js'
import { scriptError, unknownName } from '../evalscript/errors.js'
import type { RasterBand } from '../raster/raster.js'
import { isFloat } from '../raster/samples.js'
import type { ItemBand } from './bands.js'
import type { Fields } from './item.js'

export type DefaultUnits = 'DN' | 'REFLECTANCE' | 'PHYSICAL'

/** Sentinel Hub's names for what some band measures. Each means that band's scale and offset. */
const QUANTITIES =
  `BRIGHTNESS_TEMPERATURE CM DEGREES FRACTION INDEX KELVIN KILOMETERS LINEAR_POWER METERS MOL_M2
  OPTICAL_DEPTH PASCALS PERCENT PPB RADIANCE SURFACE_TEMPERATURE`.split(/\s+/)
const UNITS = ['DN', 'REFLECTANCE', 'PHYSICAL', ...QUANTITIES]

export function checkUnits(units: string | undefined): void {
  if (units !== undefined && !UNITS.includes(units)) throw scriptError(unknownName('unit', units, UNITS))
}

export interface Calibration {
  scale: number | undefined
  offset: number
  optical: boolean
  /** A Sentinel-2 reflectance band, which is what `harmonizeValues` acts on. */
  harmonizable: boolean
}

export function calibrationOf(band: ItemBand, header: RasterBand, properties: Fields): Calibration {
  const { optical } = band
  const baseline = Number(properties['s2:processing_baseline'])
  const sentinel2 =
    baseline > 0 || /sentinel[-_ ]?2/i.test(`${properties.platform} ${properties.constellation}`)
  const spectral = band.commonName !== undefined || /^B\d[\dA]$/.test(band.name)
  const harmonizable = sentinel2 && spectral && header.dataType !== 'uint8'

  let scale = band.scale ?? header.scale
  let offset = band.offset ?? header.offset ?? 0
  // Some catalogs leave both to the reader. From baseline 04.00 on, ESA adds 1000 to every value.
  if (harmonizable && scale === undefined && baseline > 0 && !isFloat(header.dataType)) {
    scale = 1e-4
    offset = baseline >= 4 ? -0.1 : 0
  }
  // Earth Search declares the offset even on files from which it has already taken it.
  if (harmonizable && properties['earthsearch:boa_offset_applied'] === true) offset = 0
  return { scale, offset, optical, harmonizable }
}

export interface UnitChoice {
  /** As the script asked. */
  units: string | undefined
  defaultUnits: DefaultUnits
  harmonize: boolean
}

/** 1 / 0.0001 is not quite 10000, and a script that tests `B04 > 0.3` would notice. */
const tidy = (value: number) =>
  Math.abs(value - Math.round(value)) < 1e-6 && Math.abs(value) >= 1 ? Math.round(value) : value

export function conversionOf(
  calibration: Calibration,
  { units, defaultUnits, harmonize }: UnitChoice,
): Conversion {
  const { scale, offset, optical, harmonizable } = calibration
  const scaledByDefault = defaultUnits === 'PHYSICAL' || (defaultUnits === 'REFLECTANCE' && optical)
  const scaled = units === undefined ? scaledByDefault : units !== 'DN'
  const harmonized = harmonize && harmonizable && scale !== undefined
  if (!scaled && !(harmonized && offset !== 0)) return AS_STORED
  return {
    shift: tidy(offset / (scale || 1)),
    divisor: scaled ? tidy(1 / (scale || 1)) : 1,
    floor: harmonized && units !== 'PHYSICAL' ? 0 : AS_STORED.floor,
  }
}

export const sameConversion = (a: Conversion, b: Conversion): boolean =>
  a.shift === b.shift && a.divisor === b.divisor && a.floor === b.floor
