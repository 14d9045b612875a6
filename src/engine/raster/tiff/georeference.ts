import { type Affine, translate } from '../../geo/affine.js'
import { type Directory, textOf } from './directory.js'

/** GeoTIFF keys by their number. */
export interface GeoKeys {
  numbers: Map<number, number[]>
  texts: Map<number, string>
}

const RASTER_TYPE = 1025
const PIXEL_IS_POINT = 2

export function geoKeysOf(tags: Directory): GeoKeys {
  const keys: GeoKeys = { numbers: new Map(), texts: new Map() }
  const directory = tags.GeoKeyDirectory ?? new Float64Array()
  for (let at = 4; at + 4 <= Math.min(directory.length, 4096); at += 4) {
    const [id = 0, location, count = 0, value = 0] = directory.subarray(at, at + 4)
    if (location === 0) keys.numbers.set(id, [value])
    if (location === 34736)
      keys.numbers.set(id, [...(tags.GeoDoubleParams?.subarray(value, value + count) ?? [])])
    if (location === 34737) {
      keys.texts.set(
        id,
        textOf(tags.GeoAsciiParams?.subarray(value, value + count))?.replace(/\|$/, '') ?? '',
      )
    }
  }
  return keys
}

/** Nothing for a file with control points alone, or with no georeferencing at all. */
export function transformOf(tags: Directory, keys: GeoKeys): Affine | undefined {
  const transform = statedTransform(tags)
  if (!transform) return undefined
  const [a, b, , d, e] = transform
  if (!transform.every(Number.isFinite) || a * e === b * d) return undefined
  return keys.numbers.get(RASTER_TYPE)?.[0] === PIXEL_IS_POINT ? translate(transform, -0.5, -0.5) : transform
}

function statedTransform({
  ModelPixelScale,
  ModelTiepoint,
  ModelTransformation,
}: Directory): Affine | undefined {
  const [across, down] = ModelPixelScale ?? []
  if (across && down && ModelTiepoint) {
    const [column = 0, row = 0, , x = Number.NaN, y = Number.NaN] = ModelTiepoint
    // As in GDAL, a negative scale is taken for a writer's mistake: south-up files use the matrix.
    return translate([across, 0, x, 0, -Math.abs(down), y], -column, -row)
  }
  const m = ModelTransformation
  return m?.length === 16 ? [m[0]!, m[1]!, m[3]!, m[4]!, m[5]!, m[7]!] : undefined
}
