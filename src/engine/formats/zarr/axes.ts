import { messageOf, SwathError } from '../../../errors.js'
import type { ZarrGroup } from './group.js'
import { dimensionsOf, type ZarrArray, type ZarrNode } from './metadata.js'

/** One dimension of an array, with the array that labels it, if there is one. */
export interface Axis {
  name: string
  index: number
  length: number
  coordinate?: ZarrNode
}

export interface Axes {
  x: Axis
  y: Axis
  time?: Axis
  /** The others, except those of length 1. Each combination of their steps is a band. */
  extra: Axis[]
}

/** Patterns that identify an axis, in its name or in its coordinate's `axis`, `standard_name` or `units`. */
const AXIS_PATTERNS = {
  x: /^(x|xc|lon|long|longitude|rlon|easting|projection_x_(angular_)?coordinate|grid_longitude|degrees?_?e(ast)?)$/i,
  y: /^(y|yc|lat|latitude|rlat|northing|projection_y_(angular_)?coordinate|grid_latitude|degrees?_?n(orth)?)$/i,
  time: /^(t|time|times|valid_time|date|datetime)$|^\w+ since /i,
}

export function labelsOf({ name, coordinate }: Axis): string[] {
  const { axis, standard_name, units } = coordinate?.attributes ?? {}
  const type = JSON.stringify(coordinate?.metadata.dtype ?? coordinate?.metadata.data_type ?? '')
  return [name, axis, standard_name, units, /M8|datetime64/.test(type) && 'time'].filter(
    (label) => typeof label === 'string',
  )
}

/** Undefined for an array that is not a raster, such as a coordinate or its bounds. */
export async function findAxes(group: ZarrGroup, node: ZarrNode): Promise<Axes | undefined> {
  const shape = node.metadata.shape as ZarrArray['shape']
  if (!Array.isArray(shape) || shape.length < 2) return undefined
  const names = dimensionsOf(node)
  if (names?.length !== shape.length) {
    throw new Error('it has no georeferencing, as its dimensions have no names or coordinates')
  }
  const coordinates = await Promise.all(names.map((name) => group.array(name)))
  const all = names.map(
    (name, index): Axis => ({ name, index, length: shape[index]!, coordinate: coordinates[index] }),
  )
  const find = (role: RegExp) => all.find((axis) => labelsOf(axis).some((label) => role.test(label)))
  const [x, y, time] = [find(AXIS_PATTERNS.x), find(AXIS_PATTERNS.y), find(AXIS_PATTERNS.time)]
  if (!x || !y || x === y) {
    if (all.some(({ coordinate }) => coordinate?.attributes.bounds === node.href.split('/').at(-1)))
      return undefined
    throw new Error(
      `it has no georeferencing, as its dimensions (${names.join(', ')}) are not x and y or lon and lat`,
    )
  }
  return { x, y, time, extra: all.filter((axis) => ![x, y, time].includes(axis) && axis.length !== 1) }
}

/** Runs `use` on the values of an axis. Errors name the coordinate. */
export async function withValues<T>(
  group: ZarrGroup,
  { name, length, coordinate }: Axis,
  use: (values: Float64Array, coordinate: ZarrNode) => T,
): Promise<T> {
  if (!coordinate) throw new Error(`its dimension "${name}" has no coordinate`)
  try {
    const values = await group.values(coordinate)
    if (values.length !== length) throw new Error(`it has ${values.length} values for ${length} steps`)
    return use(values, coordinate)
  } catch (error) {
    if (error instanceof SwathError) throw error
    throw new Error(`its coordinate "${name}" cannot be used: ${messageOf(error)}`)
  }
}
