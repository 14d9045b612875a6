// Checks the units that a script asks for against a band, and finds the conversion to them.
import { AS_STORED, type Conversion } from '../evalscript/block.js'
import { scriptError, unknownName } from '../evalscript/errors.js'
import type { Product } from '../products/mission.js'
import { FINEST_RADIANCE_SCALE, reflectancePerRadiance } from '../products/reflectance.js'
import { bytesPerSample, type DataType, isFloat } from '../raster/samples.js'
import type { BandValues, DescribedBand } from './band-values.js'
import { numberOf } from './item.js'
import { type GainOffset, parseUnit, UNIT_NAMES, type Unit, unitConversion } from './units.js'

export type DefaultUnits = 'DN' | 'REFLECTANCE' | 'PHYSICAL'

export interface UnitChoice {
  /** The units that the script asked for. */
  units: string | undefined
  defaultUnits: DefaultUnits
  harmonize: boolean
}

interface OpenedBand {
  band: DescribedBand
  values: BandValues
  dataType: DataType
  product: Product
}

const UNITS = ['PHYSICAL', ...UNIT_NAMES]
const UNCHANGED: GainOffset = { gain: 1, offset: 0 }
const THERMAL = /^lwir\d*$/
const REFLECTIVE = /^(coastal|blue|green\d*|yellow|red|rededge\d*|pan|nir\d*|cirrus|swir\d*)$/

export function checkUnits(units: string | undefined): void {
  if (units !== undefined && !UNITS.includes(units)) throw scriptError(unknownName('unit', units, UNITS))
}

/** 1 / 0.0001 is not exactly 10000, which would change the result of a test such as `B04 > 0.3`. */
const snapToInteger = (value: number) =>
  Math.abs(value - Math.round(value)) < 1e-6 && Math.abs(value) >= 1 ? Math.round(value) : value

const TEMPERATURES = ['PHYSICAL', 'BRIGHTNESS_TEMPERATURE', 'KELVIN']

/** From stored values to kelvins, if the script wants the temperature of a band that holds radiance. It is not linear. */
export function temperatureCurveOf(opened: OpenedBand, { units, defaultUnits }: UnitChoice) {
  const { rule, scale, offset } = opened.values
  const wanted = units === undefined ? isScaledByDefault(opened, defaultUnits) : TEMPERATURES.includes(units)
  if (!rule.thermal || scale?.source === 'settings' || !wanted) return undefined
  const [[k1, k2], gain, bias] = [rule.thermal, scale?.value ?? 1, offset?.value ?? 0]
  return (stored: number) => k2 / Math.log(k1 / Math.max(stored * gain + bias, 0) + 1)
}

/** Throws a 400 if the band cannot be given in the units that the script names. */
export function conversionOf(opened: OpenedBand, { units, defaultUnits, harmonize }: UnitChoice): Conversion {
  const { values } = opened
  const scaled = units === undefined ? isScaledByDefault(opened, defaultUnits) : units !== 'DN'
  const named = scaled && units !== undefined && units !== 'PHYSICAL'
  const { gain, offset: zero } = named ? conversionTo(units, opened) : UNCHANGED
  const scale = (values.scale?.value || 1) * gain
  const offset = (values.offset?.value ?? 0) * gain + zero
  const harmonized = harmonize && values.rule.harmonizable && values.scale !== undefined
  if (named) checkScaleIsKnown(units, opened)
  if (!scaled && !(harmonized && offset !== 0)) return AS_STORED
  return {
    shift: snapToInteger(offset / scale),
    divisor: scaled ? snapToInteger(1 / scale) : 1,
    floor: harmonized && units !== 'PHYSICAL' ? 0 : AS_STORED.floor,
  }
}

function isScaledByDefault({ band, values }: OpenedBand, defaultUnits: DefaultUnits): boolean {
  if (defaultUnits !== 'REFLECTANCE') return defaultUnits === 'PHYSICAL'
  const unit = band.override?.unit ?? values.rule.unit
  return unit === undefined ? Boolean(band.optical) : unit !== 'DN'
}

/** The units that the band may be in, if anything is known about them. */
function possibleUnits({ band, values, dataType }: OpenedBand): Unit[] | undefined {
  const named = (...names: string[]) => names.map((name) => parseUnit(name)!)
  const [stated, usual] = [parseUnit(values.unit?.value), parseUnit(values.rule.unit)]
  const { commonName = '', wavelength = 0 } = band
  const reflective = REFLECTIVE.test(commonName) || (wavelength > 0.3 && wavelength < 3)
  if (stated?.quantity === 'share' && reflective) return [{ ...stated, quantity: 'reflectance' }]
  // Catalogs write "kelvin", and the mission knows which temperature that is.
  if (stated) return [values.unit?.source === 'settings' ? stated : { kind: usual?.kind, ...stated }]
  if (band.measures) return named(band.measures)
  if (THERMAL.test(commonName) || (wavelength > 8 && wavelength < 15)) return named('KELVIN', 'RADIANCE')
  if (!reflective) return undefined
  const tooFine = bytesPerSample(dataType) <= 2 && (values.scale?.value ?? 1) <= FINEST_RADIANCE_SCALE
  return tooFine ? named('REFLECTANCE') : named('REFLECTANCE', 'RADIANCE')
}

function conversionTo(units: string, opened: OpenedBand): GainOffset {
  const wanted = parseUnit(units)!
  const possible = possibleUnits(opened)
  if (!possible) return UNCHANGED
  for (const unit of possible) {
    const conversion = unitConversion(unit, wanted)
    if (conversion) return conversion
  }
  const fromRadiance =
    units === 'REFLECTANCE' && possible.length === 1 && possible[0]!.quantity === 'radiance'
  const gain = fromRadiance && radianceToReflectance(opened)
  if (gain) return { gain, offset: 0 }

  const { band, values, product } = opened
  const fitting = UNIT_NAMES.filter((name) => possible.some((unit) => unitConversion(unit, parseUnit(name)!)))
  const available = [...new Set([...fitting, 'PHYSICAL', 'DN'])]
  const reason = values.unit
    ? ` Its unit is "${values.unit.value}", according to the ${values.unit.source}.`
    : ''
  throw scriptError(
    `The band "${band.name}" is not available in ${units}.${reason} Use ${available.join(', ')}. ` +
      `If the band does hold ${units}, ${howToSet(product, band, { unit: units })}`,
    { band: band.name, units, available },
  )
}

/** To top-of-atmosphere reflectance, if the item says how much sunlight there was. */
function radianceToReflectance({ band: { irradiance }, product: { properties, time } }: OpenedBand) {
  const elevation = numberOf(properties['view:sun_elevation'] ?? properties.sun_elevation) ?? 0
  return irradiance && time !== undefined && elevation > 0
    ? reflectancePerRadiance(irradiance, elevation, time)
    : undefined
}

/** Whole numbers can be metres or kelvins, but not reflectance, and not a quantity that their mission packs. */
function checkScaleIsKnown(units: string, { band, values, dataType, product }: OpenedBand) {
  if (isFloat(dataType) || !(units === 'REFLECTANCE' || values.rule.packed)) return
  const { scale } = values
  // Many tools write a scale of 1 where they know none.
  const inPercent = parseUnit(values.unit?.value)?.factor === 0.01
  if (inPercent || (scale && (scale.value !== 1 || scale.source === 'settings'))) return
  throw scriptError(
    `The band "${band.name}" holds integers with no known scale, so it is not available in ${units}. ` +
      `Use DN for the stored numbers. To give it a scale, ${howToSet(product, band, { scale: 0.0001, offset: 0 })}`,
    { band: band.name, units },
  )
}

function howToSet({ collection }: Product, { name }: DescribedBand, example: object): string {
  const path = `/stac/collections/${collection ? encodeURIComponent(collection.id) : '{id}'}/settings`
  return `the collection's owner can send PATCH ${path} with a body such as ${JSON.stringify({ bands: { [name]: example } })}.`
}
