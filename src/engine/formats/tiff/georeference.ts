import { type Affine, translate } from '../../geo/affine.js'
import { type ControlPoint, MAX_CONTROL_POINTS } from '../../geo/control-points.js'
import { GEO_KEY, TAGS } from '../../raster/tiff-tags.js'
import { type Directory, textOf } from './directory.js'

/** GeoTIFF keys by their number. */
export interface GeoKeys {
  numbers: Map<number, number[]>
  texts: Map<number, string>
}

const PIXEL_IS_POINT = 2

export function geoKeysOf(tags: Directory): GeoKeys {
  const keys: GeoKeys = { numbers: new Map(), texts: new Map() }
  const directory = tags.GeoKeyDirectory ?? new Float64Array()
  for (let at = 4; at + 4 <= Math.min(directory.length, 4096); at += 4) {
    const [id = 0, location, count = 0, value = 0] = directory.subarray(at, at + 4)
    if (location === 0) keys.numbers.set(id, [value])
    const partOf = (values: Directory['GeoAsciiParams']) => values?.subarray(value, value + count)
    if (location === TAGS.GeoDoubleParams) keys.numbers.set(id, [...(partOf(tags.GeoDoubleParams) ?? [])])
    if (location === TAGS.GeoAsciiParams)
      keys.texts.set(id, textOf(partOf(tags.GeoAsciiParams))?.replace(/\|$/, '') ?? '')
  }
  return keys
}

/** Undefined for a file with only control points, or without georeferencing. */
export function transformOf(tags: Directory, keys: GeoKeys): Affine | undefined {
  const transform = statedTransform(tags)
  return transform && atCentres(keys) ? translate(transform, -0.5, -0.5) : transform
}

const atCentres = ({ numbers }: GeoKeys) => numbers.get(GEO_KEY.rasterType)?.[0] === PIXEL_IS_POINT

/** A tie point is a column, a row and a level, then x, y and a height. */
export function controlPointsOf(
  { ModelTiepoint: ties }: Directory,
  keys: GeoKeys,
): ControlPoint[] | undefined {
  if (!ties || ties.length < 12) return undefined
  const shift = atCentres(keys) ? 0.5 : 0
  return Array.from({ length: Math.min(Math.floor(ties.length / 6), MAX_CONTROL_POINTS + 1) }, (_, i) => {
    const [column, row, , x, y] = ties.subarray(6 * i, 6 * i + 6)
    return [column! + shift, row! + shift, x!, y!]
  })
}

function statedTransform(tags: Directory): Affine | undefined {
  const [across, down] = tags.ModelPixelScale ?? []
  if (across && down && tags.ModelTiepoint) {
    const [column = 0, row = 0, , x = Number.NaN, y = Number.NaN] = tags.ModelTiepoint
    // As in GDAL, a negative scale is treated as a writer's mistake: south-up files use the matrix.
    return translate([across, 0, x, 0, -Math.abs(down), y], -column, -row)
  }
  const m = tags.ModelTransformation
  return m?.length === 16 ? [m[0]!, m[1]!, m[3]!, m[4]!, m[5]!, m[7]!] : undefined
}
