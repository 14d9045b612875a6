import type { Plane } from './raster.js'
import type { Samples } from './samples.js'

export type Floats = Float32Array | Float64Array

/** A float32 file states its no-data value with more digits than its samples have. */
const stored = (values: Samples, nodata: number) =>
  values instanceof Float32Array ? Math.fround(nodata) : nodata

/** The plane with its no-data and NaN samples masked too. */
export function maskNodata(plane: Plane, nodata = Number.NaN): Plane {
  const { values } = plane
  const missing = stored(values, nodata)
  const floating = values instanceof Float32Array || values instanceof Float64Array
  if (!(floating && values.includes(Number.NaN)) && (Number.isNaN(missing) || !values.includes(missing)))
    return plane
  const mask = plane.mask?.slice() ?? new Uint8Array(values.length).fill(1)
  for (let i = 0; i < mask.length; i++) {
    const value = values[i]!
    if (value === missing || Number.isNaN(value)) mask[i] = 0
  }
  return { values, mask }
}

/** An array of the narrowest floats that hold such samples exactly. */
export const floatsLike = (values: Samples, length: number): Floats =>
  values.BYTES_PER_ELEMENT <= 2 || values instanceof Float32Array
    ? new Float32Array(length)
    : new Float64Array(length)

/** A copy in which masked samples are NaN, so that arithmetic propagates the mask. */
export function withNaN(plane: Plane, nodata?: number): Floats {
  const { values, mask } = maskNodata(plane, nodata)
  const floats = floatsLike(values, values.length)
  floats.set(values)
  if (mask) for (let i = 0; i < mask.length; i++) if (mask[i] === 0) floats[i] = Number.NaN
  return floats
}
