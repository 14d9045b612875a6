import type { Grid } from '../../geo/grid.js'
import { textOf } from '../../image/item.js'
import type { RasterBand } from '../../raster/raster.js'
import { nodataAs } from '../../raster/stored-type.js'
import type { InspectOptions } from '../format.js'
import { type Axes, findAxes } from './axes.js'
import { parseFill } from './dtype.js'
import type { ZarrGroup } from './group.js'
import { parseArray, product, type ZarrArray, type ZarrNode } from './metadata.js'
import { loadPlacement } from './placement.js'

const MAX_BANDS = 1000
/** The dimension of the corners of each cell, in the bounds of two-dimensional coordinates. */
const CORNERS = /^(nv\d*|n?vertices|n?bnds|bounds)$/i

/** An array that is a raster, or a raster for each time step. */
export interface ZarrVariable {
  node: ZarrNode
  array: ZarrArray
  axes: Axes
  grid: Grid
  /** Whether the CRS was guessed from the range of the coordinates. */
  guessed: boolean
  /** One, unless the array has extra dimensions. All have the same type and no-data value. */
  bands: [RasterBand, ...RasterBand[]]
  /** Further no-data values. The reader replaces them with the band's no-data value. */
  otherNodata: number[]
}

/** Undefined for a coordinate or a similar array. Throws a plain error that says why a raster cannot be used. */
export async function loadVariable(group: ZarrGroup, node: ZarrNode, options: InspectOptions) {
  const axes = await findAxes(group, node)
  if (!axes || axes.extra.some(({ name }) => CORNERS.test(name))) return undefined
  const array = parseArray(node)
  if (array.type.timeUnits) throw new Error('it holds dates')
  const [nodata, ...otherNodata] = nodataOf(array)
  const bands = bandsOf(array, axes, nodata)
  const placement = await loadPlacement(group, node, axes, options)
  return { node, array, axes, bands, otherNodata, ...placement } satisfies ZarrVariable
}

function bandsOf({ attributes, dataType }: ZarrArray, { extra }: Axes, nodata: number | undefined) {
  const length = product(extra.map((axis) => axis.length))
  if (length < 1 || length > MAX_BANDS) {
    const names = extra.map(({ name }) => name).join(', ')
    throw new Error(
      `its extra dimensions (${names}) give ${length} bands, and the limit is 1 to ${MAX_BANDS}`,
    )
  }
  // Where the bands of a file differ, rioxarray writes lists.
  const { scales, offsets, scale_factor = scales, add_offset = offsets, long_name, units } = attributes
  return Array.from({ length }, (_, index): RasterBand => {
    const own = (value: unknown) =>
      Array.isArray(value) ? value[value.length === length ? index : 0] : value
    return {
      dataType,
      nodata,
      scale: finite(own(scale_factor)),
      offset: finite(own(add_offset)),
      description: textOf(own(long_name)),
      unit: textOf(own(units)),
    }
  }) as ZarrVariable['bands']
}

function finite(attribute: unknown): number | undefined {
  const value = Number(attribute ?? Number.NaN)
  return Number.isFinite(value) ? value : undefined
}

function nodataOf({ attributes, type, dataType, format, fill }: ZarrArray): number[] {
  const declared = [attributes._FillValue, attributes.missing_value, attributes.nodata].flat().slice(0, 16)
  // Zarr 3 requires a fill value and defaults to 0, so there only another value means no data.
  const chosen = format === 2 || (fill !== 0 && attributes._FillValue === undefined)
  const values = [chosen ? fill : undefined, ...declared.map((value) => parseFill(value, type))]
  return [...new Set(values.map((value) => nodataAs(dataType, value)))].filter((value) => value !== undefined)
}
