import { messageOf, SwathError } from '../../../errors.js'
import type { CfArray, CfGroup } from './group.js'

/** One dimension of an array, with the array that labels it, if there is one. */
export interface Axis {
  name: string
  index: number
  length: number
  coordinate?: CfArray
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

/** The dimension of the corners of each cell, in the bounds of two-dimensional coordinates. */
const CORNERS = /^(nv\d*|n?vertices|n?bnds|bounds)$/i

export function labelsOf({ name, coordinate }: Pick<Axis, 'name' | 'coordinate'>): string[] {
  const { axis, standard_name, units } = coordinate?.attributes ?? {}
  return [name, coordinate?.name, axis, standard_name, units, coordinate?.holdsDates && 'time'].filter(
    (label) => typeof label === 'string',
  )
}

/** The axis that a coordinate is for, if it is one of the three. */
export function roleOf(coordinate: CfArray): keyof typeof AXIS_PATTERNS | undefined {
  const labels = labelsOf({ name: coordinate.name, coordinate })
  return (['x', 'y', 'time'] as const).find((role) => labels.some((label) => AXIS_PATTERNS[role].test(label)))
}

/** Undefined for an array that is not a raster, such as a coordinate or its bounds. */
export async function findAxes(group: CfGroup, node: CfArray): Promise<Axes | undefined> {
  const { shape, dimensions: names } = node
  if (shape.length < 2) return undefined
  if (names?.length !== shape.length) {
    throw new Error('it has no georeferencing, as its dimensions have no names or coordinates')
  }
  const coordinates = await Promise.all(names.map((_, index) => group.coordinate(node, index)))
  const all = names.map(
    (name, index): Axis => ({ name, index, length: shape[index]!, coordinate: coordinates[index] }),
  )
  const find = (role: RegExp) => all.find((axis) => labelsOf(axis).some((label) => role.test(label)))
  const [x, y, time] = [find(AXIS_PATTERNS.x), find(AXIS_PATTERNS.y), find(AXIS_PATTERNS.time)]
  if (!x || !y || x === y) {
    if (all.some(({ coordinate }) => coordinate?.attributes.bounds === node.name)) return undefined
    throw new Error(
      `it has no georeferencing, as its dimensions (${names.join(', ')}) are not x and y or lon and lat`,
    )
  }
  const extra = all.filter((axis) => ![x, y, time].includes(axis) && axis.length !== 1)
  if (extra.some(({ name }) => CORNERS.test(name))) return undefined
  return { x, y, time: time?.length === 1 && !time.coordinate ? undefined : time, extra }
}

/** Runs `use` on the values of an axis. Errors name the coordinate. */
export async function withValues<T>(
  group: CfGroup,
  { name, length, coordinate }: Axis,
  use: (values: Float64Array, coordinate: CfArray) => T,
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
