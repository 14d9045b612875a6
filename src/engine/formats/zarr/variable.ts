import { nodataAs } from '../../raster/stored-type.js'
import { findAxes } from '../cf/axes.js'
import { loadPlacement } from '../cf/placement.js'
import { bandsOf, type CfVariable } from '../cf/variable.js'
import type { InspectOptions } from '../format.js'
import { parseFill } from './dtype.js'
import type { ZarrGroup } from './group.js'
import { parseArray, type ZarrArray, type ZarrNode } from './metadata.js'

export interface ZarrVariable extends CfVariable {
  array: ZarrArray
}

/** Undefined for a coordinate or a similar array. Throws a plain error that says why a raster cannot be used. */
export async function loadVariable(group: ZarrGroup, node: ZarrNode, options: InspectOptions) {
  const axes = await findAxes(group, node)
  if (!axes) return undefined
  const array = parseArray(node)
  if (array.type.timeUnits) throw new Error('it holds dates')
  const [nodata, ...otherNodata] = nodataOf(array)
  const { attributes, dataType } = array
  const bands = bandsOf(attributes, dataType, axes, nodata)
  const placement = await loadPlacement(group, node, axes, options)
  return { array, axes, bands, otherNodata, ...placement } satisfies ZarrVariable
}

function nodataOf({ attributes, type, dataType, format, fill }: ZarrArray): number[] {
  const declared = [attributes._FillValue, attributes.missing_value, attributes.nodata].flat().slice(0, 16)
  // Zarr 3 requires a fill value and defaults to 0, so there only another value means no data.
  const chosen = format === 2 || (fill !== 0 && attributes._FillValue === undefined)
  const values = [chosen ? fill : undefined, ...declared.map((value) => parseFill(value, type))]
  return [...new Set(values.map((value) => nodataAs(dataType, value)))].filter((value) => value !== undefined)
}
