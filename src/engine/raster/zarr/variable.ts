import type { Grid } from '../../geo/grid.js'
import type { RasterBand } from '../raster.js'
import { nodataAs } from '../stored-type.js'
import { type Axes, axesOf } from './axes.js'
import { parseFill } from './dtype.js'
import type { ZarrGroup } from './group.js'
import { parseArray, type ZarrArray, type ZarrNode } from './metadata.js'
import { type PlacementOptions, placementOf } from './placement.js'

/** An array that is a map, or a map for each time step. */
export interface ZarrVariable {
  node: ZarrNode
  array: ZarrArray
  axes: Axes
  grid: Grid
  /** Whether the CRS was guessed from the range of the coordinates. */
  guessed: boolean
  band: RasterBand
  /** Further values that stand for no data. The reader turns them into the band's own. */
  otherNodata: number[]
}

/** Nothing for a coordinate and its like. Throws a plain error that says why a map cannot be used. */
export async function variableOf(group: ZarrGroup, node: ZarrNode, options: PlacementOptions) {
  const axes = await axesOf(group, node)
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
  const placement = await placementOf(group, node, axes, options)
  return { node, array, axes, band, otherNodata, ...placement } satisfies ZarrVariable
}

function numberOf(attribute: unknown): number | undefined {
  const value = Number([attribute].flat()[0] ?? Number.NaN)
  return Number.isFinite(value) ? value : undefined
}

function nodataOf({ attributes, type, dataType, format, fill }: ZarrArray): number[] {
  const declared = [attributes._FillValue, attributes.missing_value, attributes.nodata].flat().slice(0, 16)
  // Zarr 3 demands a fill value and defaults to 0, so there only another one is taken as a choice.
  const chosen = format === 2 || (fill !== 0 && attributes._FillValue === undefined)
  const values = [chosen ? fill : undefined, ...declared.map((value) => parseFill(value, type))]
  return [...new Set(values.map((value) => nodataAs(dataType, value)))].filter((value) => value !== undefined)
}
