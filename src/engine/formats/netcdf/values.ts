// What a variable's stored numbers mean, by the conventions of the NetCDF User Guide.
import { rangeOf } from '../../raster/samples.js'
import { dataTypeOf, nodataAs, type StoredType } from '../../raster/stored-type.js'
import { type Attributes, asDecimal } from '../cf/group.js'
import type { CfVariable } from '../cf/variable.js'
import { defaultFillOf } from './classic.js'
import type { FileArray } from './model.js'

const MAX_MISSING_VALUES = 16

/** Some writers give numbers as text. */
function numbersIn(attribute: unknown): number[] {
  const parts = typeof attribute === 'string' ? attribute.split(/[\s,]+/).filter(Boolean) : [attribute].flat()
  return parts
    .slice(0, MAX_MISSING_VALUES)
    .filter((part) => typeof part === 'number' || !Number.isNaN(Number(part)))
    .map(Number)
}

/** NetCDF-3 has no unsigned integers, so an attribute says that a signed type is meant as one. */
export function sampleTypeOf({ type, attributes }: FileArray): StoredType {
  if (type.kind !== 'number') {
    throw new Error(`its type, ${type.kind === 'other' ? type.name : type.kind}, is not a real number`)
  }
  const { number } = type
  const unsigned = String(attributes._Unsigned).toLowerCase()
  if (number.kind === 'float') return number
  if (unsigned === 'true' || unsigned === 'false')
    return { ...number, kind: unsigned === 'true' ? 'uint' : 'int' }
  // The older way, for bytes: a valid range that only unsigned ones have.
  const [min = -1, max = 0] = numbersIn(attributes.valid_range)
  const isPacked = 'scale_factor' in attributes || 'add_offset' in attributes
  return number.bits === 8 && min >= 0 && max > 127 && (max === 255 || !isPacked)
    ? { ...number, kind: 'uint' }
    : number
}

/** The attributes, with a 32-bit scale or offset as the decimal that was meant. */
export function withDecimalPacking({ attributes, floatBits }: FileArray): Attributes {
  const decimal = (key: string) => {
    const value = attributes[key]
    return typeof value === 'number' && floatBits.get(key) === 32 ? asDecimal(value) : value
  }
  return { ...attributes, scale_factor: decimal('scale_factor'), add_offset: decimal('add_offset') }
}

/** An attribute has the stored type, which may have the other sign. */
function reinterpreted(value: number, array: FileArray): number {
  const { kind, bits } = sampleTypeOf(array)
  if (array.type.kind !== 'number' || array.type.number.kind === kind) return value
  const half = 2 ** (bits - 1)
  if (kind === 'uint') return value < 0 && value >= -half ? value + 2 * half : value
  return value >= half && value < 2 * half ? value - 2 * half : value
}

/** The value of what was never written. HDF5's default is 0. */
export const fillOf = (array: FileArray): number =>
  reinterpreted(array.fill ?? numbersIn(array.attributes._FillValue)[0] ?? 0, array)

/** The band's no-data value, and the values that the reader replaces with it. */
export function nodataOf(
  array: FileArray,
): Pick<CfVariable, 'otherNodata' | 'validRange'> & { nodata?: number } {
  const type = sampleTypeOf(array)
  const dataType = dataTypeOf(type)!
  const { _FillValue: stated, missing_value: missing, nodata: other } = array.attributes
  const declared = [stated, missing, other].flatMap(numbersIn).map((value) => reinterpreted(value, array))
  const implied = stated === undefined ? impliedNodata(array, type) : undefined
  const candidates = [...declared, implied].map((value) => nodataAs(dataType, value))
  const [nodata, ...otherNodata] = [...new Set(candidates)].filter((value) => value !== undefined)

  const validRange = validRangeOf(array, type)
  const outside = rangeOf(dataType).findLast((end) => end < validRange[0] || end > validRange[1])
  if (outside === undefined) return { nodata, otherNodata }
  return { nodata: nodata ?? (type.kind === 'float' ? Number.NaN : outside), otherNodata, validRange }
}

/** The file's fill value. Not HDF5's 0, and not NetCDF's default for bytes or for a type with the other sign. */
function impliedNodata({ fill, type: stored }: FileArray, type: StoredType): number | undefined {
  const isOrdinary = type.bits === 8 && fill === defaultFillOf(type)
  return fill === 0 || isOrdinary || stored.kind !== 'number' || stored.number.kind !== type.kind
    ? undefined
    : fill
}

function validRangeOf(array: FileArray, type: StoredType): [min: number, max: number] {
  const { attributes, floatBits } = array
  const dataType = dataTypeOf(type)!
  const keys = numbersIn(attributes.valid_range).length === 2 ? ['valid_range'] : ['valid_min', 'valid_max']
  const [min = -Infinity, max = Infinity] = keys[1]
    ? keys.map((key) => numbersIn(attributes[key])[0])
    : numbersIn(attributes.valid_range)
  const packing = withDecimalPacking(array)
  const [[scale = 1], [offset = 0]] = [numbersIn(packing.scale_factor), numbersIn(packing.add_offset)]

  // CF wants the stored type. Floats beside packed integers are physical values, as in the NCEP reanalysis.
  if (
    type.kind !== 'float' &&
    keys.some((key) => floatBits.has(key)) &&
    (scale !== 1 || offset !== 0) &&
    min <= max
  ) {
    const ends = [min, max].map((end) => Math.round((end - offset) / scale))
    const [low, high] = [Math.min(...ends), Math.max(...ends)]
    const [least, most] = rangeOf(dataType)
    if (low <= most && high >= least) return [low, high]
  }
  const stored = (end: number) => (dataType === 'float32' ? Math.fround(end) : reinterpreted(end, array))
  return stored(min) <= stored(max) ? [stored(min), stored(max)] : [-Infinity, Infinity]
}
