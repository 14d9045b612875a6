import type { Grid } from '../../geo/grid.js'
import { textOf } from '../../image/item.js'
import type { RasterBand } from '../../raster/raster.js'
import type { DataType } from '../../raster/samples.js'
import type { Axes } from './axes.js'
import { type Attributes, product } from './group.js'

const MAX_BANDS = 1000

/** An array that is a raster, or a raster for each time step. */
export interface CfVariable {
  axes: Axes
  grid: Grid
  /** Whether the CRS was guessed from the range of the coordinates. */
  guessed: boolean
  /** One, unless the array has extra dimensions. All have the same type and no-data value. */
  bands: [RasterBand, ...RasterBand[]]
  /** Further no-data values. The reader replaces them with the band's no-data value. */
  otherNodata: number[]
  /** As stored. The reader replaces the values outside it too. */
  validRange?: [min: number, max: number] | undefined
}

export function bandsOf(
  attributes: Attributes,
  dataType: DataType,
  { extra }: Axes,
  nodata: number | undefined,
) {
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
  }) as CfVariable['bands']
}

function finite(attribute: unknown): number | undefined {
  const value = Number(attribute ?? Number.NaN)
  return Number.isFinite(value) ? value : undefined
}
