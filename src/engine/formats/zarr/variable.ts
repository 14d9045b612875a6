import type { Grid } from '../../geo/grid.js'
import type { RasterBand } from '../../raster/raster.js'
import { nodataAs } from '../../raster/stored-type.js'
import type { InspectOptions } from '../format.js'
import { type Axes, findAxes } from './axes.js'
import { parseFill } from './dtype.js'
import type { ZarrGroup } from './group.js'
import { parseArray, type ZarrArray, type ZarrNode } from './metadata.js'
import { loadPlacement } from './placement.js'

/** An array that is a raster, or a raster for each time step. */
export interface ZarrVariable {
  node: ZarrNode
  array: ZarrArray
  axes: Axes
  grid: Grid
  /** Whether the CRS was guessed from the range of the coordinates. */
  guessed: boolean
  band: RasterBand
  /** Further no-data values. The reader replaces them with the band's no-data value. */
  otherNodata: number[]
}

/** Undefined for a coordinate or a similar array. Throws a plain error that says why a raster cannot be used. */
export async function loadVariable(group: ZarrGroup, node: ZarrNode, options: InspectOptions) {
  const axes = await findAxes(group, node)
  if (!axes) return undefined
  const array = parseArray(node)
  if (array.type.timeUnits) throw new Error('it holds dates')
  const { scale_factor, add_offset, long_name } = array.attributes
  const [nodata, ...otherNodata] = nodataOf(array)
  const band: RasterBand = {
    dataType: array.dataType,
    nodata,
    scale: numberOf(scale_factor),
    offset: numberOf(add_offset),
    description: typeof long_name === 'string' ? long_name : undefined,
  }
  const placement = await loadPlacement(group, node, axes, options)
  return { node, array, axes, band, otherNodata, ...placement } satisfies ZarrVariable
}

function numberOf(attribute: unknown): number | undefined {
  const value = Number([attribute].flat()[0] ?? Number.NaN)
  return Number.isFinite(value) ? value : undefined
}

function nodataOf({ attributes, type, dataType, format, fill }: ZarrArray): number[] {
  const declared = [attributes._FillValue, attributes.missing_value, attributes.nodata].flat().slice(0, 16)
  // Zarr 3 requires a fill value and defaults to 0, so there only another value means no data.
  const chosen = format === 2 || (fill !== 0 && attributes._FillValue === undefined)
  const values = [chosen ? fill : undefined, ...declared.map((value) => parseFill(value, type))]
  return [...new Set(values.map((value) => nodataAs(dataType, value)))].filter((value) => value !== undefined)
}
