// Finds the dimensions and coordinates of a variable, where they do not simply have the same names.
import { roleOf } from '../cf/axes.js'
import type { FileArray } from './model.js'

const LONGITUDE_OR_LATITUDE = /^((nav_|x)?lon(g|gitude)?|(nav_|x)?lat(itude)?|degrees?_?(e(ast)?|n(orth)?))$/i

/** The names in an attribute such as `coordinates`, without their groups. */
export const namesIn = (attribute: unknown): string[] =>
  typeof attribute === 'string' ? (attribute.match(/[^\s,/]+(?![^\s,])/g) ?? []) : []

/** NetCDF-3 stores a list of texts as a table of characters. */
export const isCharacters = ({ type }: FileArray): boolean => type.kind === 'text' && type.size === 1

export const isList = (array: FileArray): boolean =>
  array.shape.length === 1 || (array.shape.length === 2 && isCharacters(array))

/** Whether it gives the longitude or the latitude of each pixel. */
export const isGeolocation = ({ name, shape, attributes }: FileArray): boolean =>
  shape.length > 1 &&
  [name, attributes.standard_name, attributes.units].some((label) =>
    LONGITUDE_OR_LATITUDE.test(String(label)),
  )

/**
 * Names the dimensions of plain HDF5, which has no dimension scales: by their labels, or else by the lists of their
 * lengths among `neighbours`. Lists of one length are taken in CF's order, which is time, y, x.
 */
export function withDimensionNames(array: FileArray, neighbours: readonly FileArray[]): FileArray {
  const { shape, dimensions = [], attributes } = array
  if (!dimensions.includes('')) return array
  const labels = [attributes.DIMENSION_LABELS ?? namesIn(attributes.DimensionNames)].flat()
  const names = dimensions.map((name, i) => name || String(labels[i] ?? ''))
  const lists = neighbours.filter((other) => other.shape.length === 1 && !names.includes(other.name))
  const listed = namesIn(attributes.coordinates)
  const taken = new Set(neighbours.filter(({ name }) => names.includes(name)).map(roleOf))
  for (const role of ['x', 'y', 'time', undefined] as const) {
    const fits = (other: FileArray, i: number) => !names[i] && other.shape[0] === shape[i]
    for (const list of lists.filter(
      (other) => roleOf(other) === role && (role || listed.includes(other.name)),
    )) {
      const matches = [...shape.keys()].filter((i) => fits(list, i))
      const at = role === 'x' || role === 'y' ? matches.at(-1) : matches[0]
      if (at === undefined || (role && taken.has(role))) continue
      names[at] = list.name
      taken.add(role)
    }
  }
  return { ...array, dimensions: names.map((name, i) => name || `dimension${i + 1}`) }
}

/**
 * The dimension's scale, or the list with its name, or else an auxiliary coordinate along it, such as `xgrid(x)`.
 * `neighbours` are the arrays of the variable's group, then those of the groups around it.
 */
export function findCoordinate(
  array: FileArray,
  dimension: number,
  neighbours: readonly FileArray[],
): FileArray | undefined {
  const name = array.dimensions![dimension]!
  const lists = neighbours.filter(isList)
  const named = lists.find((list) => list.name === name && [name, ''].includes(list.dimensions![0]!))
  const own = array.scales?.[dimension] ?? named
  if (own && isList(own)) return own
  const along = lists.filter(
    ({ dimensions, shape }) => dimensions![0] === name && shape[0] === array.shape[dimension],
  )
  const listed = namesIn(array.attributes.coordinates).flatMap(
    (one) => along.find((list) => list.name === one) ?? [],
  )
  return listed.find(roleOf) ?? along.find(roleOf) ?? listed[0]
}
