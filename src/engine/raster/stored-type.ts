import { type DataType, SAMPLE_ARRAYS, type Samples, swapBytes } from './samples.js'

/** How a file stores a sample. JavaScript may have no array of that type. */
export interface SampleType {
  kind: 'uint' | 'int' | 'float'
  bits: number
}

export interface StoredType extends SampleType {
  littleEndian: boolean
}

/** The narrowest type that holds the samples. 64-bit integers become doubles, as a script would see them. */
export function dataTypeOf({ kind, bits }: SampleType): DataType | undefined {
  if (bits === 64) return 'float64'
  if (kind === 'float') return bits === 16 || bits === 32 ? 'float32' : undefined
  if (bits === 8 || bits === 16 || bits === 32) return `${kind}${bits}`
  if (kind === 'int' || bits < 1 || bits > 32) return undefined
  return bits < 8 ? 'uint8' : bits < 16 ? 'uint16' : 'uint32'
}

/** Puts samples of whole bytes into the machine's order, which is little-endian wherever we run. In place. */
export function toMachineOrder(bytes: Uint8Array, { bits, littleEndian }: StoredType): void {
  if (!littleEndian) swapBytes(bytes, bits / 8)
}

/** Views aligned bytes in the machine's order as samples, widening those that need it. */
export function samplesOf(bytes: Uint8Array, type: StoredType): Samples {
  const view = [bytes.buffer as ArrayBuffer, bytes.byteOffset, bytes.byteLength / (type.bits / 8)] as const
  if (type.kind === 'float' && type.bits === 16) return Float32Array.from(new Uint16Array(...view), fromHalf)
  if (type.kind !== 'float' && type.bits === 64) {
    const low = new Uint32Array(view[0], view[1], view[2] * 2)
    const high = type.kind === 'int' ? new Int32Array(view[0], view[1], view[2] * 2) : low
    return new Float64Array(view[2]).map((_, i) => high[2 * i + 1]! * 2 ** 32 + low[2 * i]!)
  }
  return new SAMPLE_ARRAYS[dataTypeOf(type)!](...view)
}

/** Bytes that may be changed and cached: aligned, and not keeping a larger buffer alive. */
export function owned(bytes: Uint8Array): Uint8Array {
  const alone = bytes.byteOffset === 0 && bytes.buffer.byteLength <= bytes.byteLength + 64
  return alone ? bytes : new Uint8Array(bytes)
}

function fromHalf(half: number): number {
  const sign = half & 0x8000 ? -1 : 1
  const exponent = (half >> 10) & 0x1f
  const fraction = (half & 0x3ff) / 1024
  if (exponent === 0x1f) return fraction ? Number.NaN : sign * Number.POSITIVE_INFINITY
  return exponent === 0 ? sign * fraction * 2 ** -14 : sign * (1 + fraction) * 2 ** (exponent - 15)
}

/** A no-data value as the band's samples would hold it, or undefined if they cannot. */
export function nodataAs(dataType: DataType, value: number | undefined): number | undefined {
  if (value === undefined || dataType === 'float64') return value
  if (dataType !== 'float32') return SAMPLE_ARRAYS[dataType].of(value)[0] === value ? value : undefined
  // Writers print the largest float with too few digits, which may round past it.
  const largest = 3.4028234663852886e38
  return Math.abs(Math.abs(value) / largest - 1) < 1e-5 ? Math.sign(value) * largest : Math.fround(value)
}
