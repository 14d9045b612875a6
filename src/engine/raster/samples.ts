/** Sample types under the names of STAC's raster extension, with the arrays that hold them. */
export const SAMPLE_ARRAYS = {
  uint8: Uint8Array,
  int8: Int8Array,
  uint16: Uint16Array,
  int16: Int16Array,
  uint32: Uint32Array,
  int32: Int32Array,
  float32: Float32Array,
  float64: Float64Array,
} as const

export type DataType = keyof typeof SAMPLE_ARRAYS

export type Samples =
  Uint8Array | Int8Array | Uint16Array | Int16Array | Uint32Array | Int32Array | Float32Array | Float64Array

export const allocate = (dataType: DataType, length: number): Samples => new SAMPLE_ARRAYS[dataType](length)

export const bytesPerSample = (dataType: DataType): number => SAMPLE_ARRAYS[dataType].BYTES_PER_ELEMENT

export const isFloat = (dataType: DataType): boolean => dataType.startsWith('float')

export const bytesOf = (samples: Samples): Uint8Array =>
  new Uint8Array(samples.buffer, samples.byteOffset, samples.byteLength)

/** The minimum and maximum value of a type. */
export function rangeOf(dataType: DataType): [min: number, max: number] {
  if (isFloat(dataType)) return [-Infinity, Infinity]
  const count = 2 ** (8 * bytesPerSample(dataType))
  return dataType.startsWith('uint') ? [0, count - 1] : [-count / 2, count / 2 - 1]
}

export function canStore(value: number, dataType: DataType): boolean {
  const [min, max] = rangeOf(dataType)
  return isFloat(dataType) || (Number.isInteger(value) && value >= min && value <= max)
}

/** Whether `wide` holds every value of `type`. */
export function holds(wide: DataType, type: DataType): boolean {
  if (isFloat(wide)) return wide === type || bytesPerSample(wide) > bytesPerSample(type)
  return rangeOf(type).every((end) => canStore(end, wide))
}

/** Reverses the bytes of each sample, in place. */
export function swapBytes(bytes: Uint8Array, sampleBytes: number): Buffer {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength)
  if (sampleBytes === 2) return buffer.swap16()
  return sampleBytes === 4 ? buffer.swap32() : sampleBytes === 8 ? buffer.swap64() : buffer
}
