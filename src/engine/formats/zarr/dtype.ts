import { dataTypeOf, type StoredType, samplesOf, toMachineOrder } from '../../raster/stored-type.js'
import type { Codec } from './codecs.js'

export interface ZarrType extends StoredType {
  /** For datetime64: the length of one step. */
  timeUnits?: { unit: string; multiple: number }
}

const KINDS: Record<string, StoredType['kind']> = { b: 'uint', u: 'uint', i: 'int', M: 'int', f: 'float' }

function numeric(type: ZarrType | undefined, name: unknown): ZarrType {
  if (type && [8, 16, 32, 64].includes(type.bits) && dataTypeOf(type)) return type
  throw new Error(`its type, ${JSON.stringify(name)}, is not a real number`)
}

/** Parses NumPy's notation, such as `<i2` or `<M8[ns]`. */
export function parseDtype(dtype: unknown): ZarrType {
  const [, order, code = '', size, multiple, unit] =
    /^([<>|=]?)([buifM])(\d)(?:\[(\d*)(\w+)\])?$/.exec(String(dtype)) ?? []
  const kind = KINDS[code]
  const timeUnits = unit ? { unit, multiple: Number(multiple || 1) } : undefined
  if (!kind && typeof dtype === 'string') return parseDataType({ name: dtype, configuration: {} })
  return numeric(kind && { kind, bits: 8 * Number(size), littleEndian: order !== '>', timeUnits }, dtype)
}

/** Parses Zarr 3's notation. The byte order comes from a codec. */
export function parseDataType({ name, configuration }: Codec): ZarrType {
  if (name === 'bool') return parseDtype('|b1')
  if (name === 'numpy.datetime64') {
    const timeUnits = { unit: String(configuration.unit), multiple: Number(configuration.scale_factor ?? 1) }
    return { kind: 'int', bits: 64, littleEndian: true, timeUnits }
  }
  const [, kind, bits] = /^(uint|int|float)(\d+)$/.exec(name) ?? []
  const type = { kind: kind as StoredType['kind'], bits: Number(bits), littleEndian: true }
  return numeric(kind ? type : undefined, name)
}

/** Reads a fill value: a number, a word such as `NaN`, the bits in hexadecimal, or xarray's base64 double. */
export function parseFill(value: unknown, type: StoredType): number | undefined {
  if (typeof value === 'boolean') return Number(value)
  if (typeof value === 'number')
    return type.kind === 'uint' && value < 0 && type.bits < 64 ? value + 2 ** type.bits : value
  if (typeof value !== 'string') return undefined
  if (/^0x[\da-f]+$/i.test(value) && value.length === 2 + type.bits / 4) {
    const bytes = new Uint8Array(Buffer.from(value.slice(2), 'hex'))
    toMachineOrder(bytes, { ...type, littleEndian: false })
    return samplesOf(bytes, type)[0]
  }
  if (/^[\w+/]{11}=$/.test(value)) return Buffer.from(value, 'base64').readDoubleLE()
  return value === 'NaN' || !Number.isNaN(Number(value)) ? Number(value) : undefined
}
