// From stored numbers to physical values: a band's scale and offset, an evalscript's units, and gains for order tools.
import { AS_STORED, type Conversion } from '../evalscript/block.js'
import { scriptError, unknownName } from '../evalscript/errors.js'
import type { Calibration } from '../products/mission.js'
import { missionOf } from '../products/registry.js'
import type { RasterBand } from '../raster/raster.js'
import {
  castToDataType,
  commonDataType,
  type Image,
  type ImageBand,
  type ImagePlane,
  mapImage,
  type PixelFormat,
} from './image.js'
import type { Fields } from './item.js'
import type { ItemBand } from './item-bands.js'

/** The only place that decides a band's scale and offset: the item, then the file's header, then the mission's rules. */
export function calibrationOf(
  band: Pick<ItemBand, 'name'> & Partial<ItemBand>,
  header: RasterBand,
  properties: Fields,
): Calibration {
  const stated = {
    scale: band.scale ?? header.scale,
    offset: band.offset ?? header.offset ?? 0,
    optical: band.optical ?? false,
    harmonizable: false,
  }
  const { name, commonName } = band
  return (
    missionOf(properties).calibrate?.(stated, { name, commonName, dataType: header.dataType }, properties) ??
    stated
  )
}

export type DefaultUnits = 'DN' | 'REFLECTANCE' | 'PHYSICAL'

/** Sentinel Hub's names for what a band measures. Each selects the band's scale and offset. */
const QUANTITIES =
  `BRIGHTNESS_TEMPERATURE CM DEGREES FRACTION INDEX KELVIN KILOMETERS LINEAR_POWER METERS MOL_M2
  OPTICAL_DEPTH PASCALS PERCENT PPB RADIANCE SURFACE_TEMPERATURE`.split(/\s+/)
const UNITS = ['DN', 'REFLECTANCE', 'PHYSICAL', ...QUANTITIES]

export function checkUnits(units: string | undefined): void {
  if (units !== undefined && !UNITS.includes(units)) throw scriptError(unknownName('unit', units, UNITS))
}

export interface UnitChoice {
  /** The units that the script asked for. */
  units: string | undefined
  defaultUnits: DefaultUnits
  harmonize: boolean
}

/** 1 / 0.0001 is not exactly 10000, which would change the result of a test such as `B04 > 0.3`. */
const snapToInteger = (value: number) =>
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
    shift: snapToInteger(offset / (scale || 1)),
    divisor: scaled ? snapToInteger(1 / (scale || 1)) : 1,
    floor: harmonized && units !== 'PHYSICAL' ? 0 : AS_STORED.floor,
  }
}

export const sameConversion = (a = AS_STORED, b = AS_STORED): boolean =>
  a.shift === b.shift && a.divisor === b.divisor && a.floor === b.floor

/** Uses the same arithmetic as the pixel loop, so that a value does not depend on the other scenes in its block. */
export function applyConversion({ values, conversion = AS_STORED }: ImagePlane): Float64Array {
  const { shift, divisor, floor } = conversion
  const result = new Float64Array(values.length)
  for (let i = 0; i < result.length; i++) result[i] = Math.max(floor, (values[i]! + shift) / divisor)
  return result
}

export interface GainOffset {
  gain: number
  offset: number
}

/** Applies a gain and an offset to each band, and stores the result in `format`. */
export function applyGains(image: Image, gains: readonly GainOffset[], format: PixelFormat = image): Image {
  return mapImage(image, format, (planes) =>
    planes.map(({ values, mask }, b) => {
      const { gain, offset } = gains[b]!
      const scaled = new Float64Array(values.length)
      for (let i = 0; i < scaled.length; i++) scaled[i] = values[i]! * gain + offset
      return castToDataType({ values: scaled, mask }, format, b)
    }),
  )
}

const physicalGain = ({ scale = 1, offset = 0 }: ImageBand): GainOffset => ({ gain: scale, offset })

/** A file has one scale and offset for each band, so images that disagree are converted to physical values. */
export function withCommonCalibration(images: Image[]): Image[] {
  if (new Set(images.map(({ bands }) => JSON.stringify(bands.map(physicalGain)))).size === 1) return images
  return images.map((image) => {
    const bands = image.bands.map((band) => ({ ...band, scale: undefined, offset: undefined }))
    const dataType = commonDataType([image.dataType, 'float32'])
    return applyGains(image, image.bands.map(physicalGain), { dataType, nodata: Number.NaN, bands })
  })
}
