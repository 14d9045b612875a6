import { SwathError } from '../../../errors.js'
import { dataTypeOf } from '../../raster/stored-type.js'
import { findAxes } from '../cf/axes.js'
import { loadPlacement } from '../cf/placement.js'
import { bandsOf, type CfVariable } from '../cf/variable.js'
import type { InspectOptions } from '../format.js'
import { isGeolocation, namesIn, withDimensionNames } from './dimensions.js'
import type { NetcdfGroup } from './group.js'
import type { FileArray } from './model.js'
import { nodataOf, sampleTypeOf, withDecimalPacking } from './values.js'

const MAX_SIDE = 2 ** 24

/** Undefined for a coordinate or a similar array. Throws a plain error that says why a raster cannot be used. */
export async function loadVariable(
  group: NetcdfGroup,
  array: FileArray,
  options: InspectOptions,
): Promise<CfVariable | undefined> {
  const placed = await place(group, withDimensionNames(array, group.neighbours), options)
  if (!placed) return undefined
  if (Math.max(placed.grid.width, placed.grid.height) > MAX_SIDE) {
    throw new Error(`it has more than ${MAX_SIDE} pixels on a side`)
  }
  const dataType = dataTypeOf(sampleTypeOf(array))!
  // This rejects a layout or a filter that cannot be read.
  group.reader(array)
  const { nodata, ...replaced } = nodataOf(array)
  return { ...placed, ...replaced, bands: bandsOf(withDecimalPacking(array), dataType, placed.axes, nodata) }
}

async function place(group: NetcdfGroup, array: FileArray, options: InspectOptions) {
  const listed = namesIn(array.attributes.coordinates)
  const geolocation = group.neighbours.filter(
    (other) => isGeolocation(other) && other.shape.every((length) => array.shape.includes(length)),
  )
  // The listed coordinates may be in a group that this one does not see.
  const names =
    geolocation.length > 0
      ? geolocation.map(({ name }) => name)
      : listed.filter((name) => /^(lon|lat)/i.test(name))
  try {
    const axes = await findAxes(group, array)
    // Beside such arrays, x and y only count the pixels.
    const guessDegrees = options.guessDegrees && geolocation.length === 0
    return axes && { axes, ...(await loadPlacement(group, array, axes, { ...options, guessDegrees })) }
  } catch (error) {
    const hasLists = group.neighbours.some(({ name, shape }) => names.includes(name) && shape.length < 2)
    if (error instanceof SwathError || names.length === 0 || hasLists || array.attributes.grid_mapping)
      throw error
    throw new Error(
      `it is a swath or a curvilinear grid, placed pixel by pixel by ${names.slice(0, 2).join(' and ')}; ` +
        'resample it to a regular grid, such as with gdalwarp -geoloc or cdo remapbil',
    )
  }
}
