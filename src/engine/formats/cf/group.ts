// What the CF conventions need from a format. Zarr and NetCDF implement it.

export type Attributes = Record<string, unknown>

/** Plain data, so that it can be cached. */
export interface CfArray {
  name: string
  shape: number[]
  dimensions: string[] | undefined
  attributes: Attributes
  /** Whether its type alone makes it a time, as NumPy's datetime64 does. */
  holdsDates?: boolean
}

/** Its methods are only given arrays that came from it. They throw plain errors that complete "it cannot be used:". */
export interface CfGroup {
  /** For messages: what holds the group, and how the user can give it a CRS. */
  readonly wording: { container: string; crsRemedy: string }
  attributes(): Promise<Attributes>
  /** The array that an attribute such as `grid_mapping` names. */
  array(name: string): Promise<CfArray | undefined>
  /** The array that labels the steps of a dimension. */
  coordinate(array: CfArray, dimension: number): Promise<CfArray | undefined>
  /** All of a coordinate, or the one value of a scalar, unpacked. Fill values are left as they are. */
  values(coordinate: CfArray): Promise<Float64Array>
  /** Undefined for a coordinate of numbers. */
  texts(coordinate: CfArray, length: number): Promise<string[] | undefined>
  /** In milliseconds since 1970. */
  times(coordinate: CfArray, values: Float64Array): number[]
  isFloat32(coordinate: CfArray): boolean
}

const MAX_COORDINATES = 2 ** 22
const MAX_COORDINATE_CHUNKS = 100_000

export const product = (factors: readonly number[]): number => factors.reduce((a, b) => a * b, 1)

export function checkCoordinateSize(length: number, chunks: number): void {
  if (length > MAX_COORDINATES || chunks > MAX_COORDINATE_CHUNKS) {
    throw new Error(`it has ${length} values in ${chunks} chunks, which is too many`)
  }
}

export function unpack(values: Float64Array, attributes: Attributes): Float64Array {
  const { scale_factor: scale = 1, add_offset: offset = 0 } = attributes
  return values.map((value) => value * Number(scale) + Number(offset))
}

/** A float32 that reads 40.01 was meant as that decimal. */
export function asDecimal(float32: number): number {
  const short = Number(float32.toPrecision(7))
  return Math.fround(short) === float32 ? short : float32
}
