import type { Geometry, Position } from 'geojson'
import type { Extent } from '../stac.js'

/**
 * How far some items reach in each direction, with the low ends negated so that any number of them
 * combine by a maximum: -start, end, duration (all in microseconds), -south, north, -west, east, and
 * -west and east again on a map that runs from 0 to 360, where the antimeridian is not an edge.
 */
export type Reach = (number | null)[]

export const REACH_LENGTH = 9
export const DURATION = 2
export const SOUTH = 3
export const WEST = 5

export function mergeReaches(reaches: Reach[]): Reach {
  const merged: Reach = new Array(REACH_LENGTH).fill(null)
  for (const reach of reaches) {
    reach.forEach((value, i) => {
      if (value !== null) merged[i] = Math.max(value, merged[i] ?? value)
    })
  }
  return merged
}

/** Whether taking `part` away may make `whole` smaller. The duration only has to be an upper bound. */
export const touchesEdge = (part: Reach, whole: Reach): boolean =>
  part.some((value, i) => i !== DURATION && value !== null && value >= (whole[i] ?? value))

export function reachOf(geometry: Geometry | null, start: string, end: string): Reach {
  const from = microseconds(start)
  const to = end === start ? from : microseconds(end)
  return mergeReaches([[-from, to, to - from], geometry ? reachOfPlace(geometry) : []])
}

export const reachOfPlace = (geometry: Geometry): Reach => mergeReaches(partsOf(geometry).map(reachOfPart))

/** Of the boxes around a geometry's parts, in square degrees. */
export function boundedArea(geometry: Geometry): number {
  return partsOf(geometry).reduce((area, part) => {
    const [, , , south, north, west, east] = reachOfPart(part) as Nine
    return part.length > 0 ? area + (north + south) * (east + west) : area
  }, 0)
}

function reachOfPart(positions: Position[]): Reach {
  if (positions.length === 0) return []
  let [west, south, east, north] = [Infinity, Infinity, -Infinity, -Infinity]
  for (const [x = 0, y = 0] of positions) {
    west = Math.min(west, x)
    east = Math.max(east, x)
    south = Math.min(south, y)
    north = Math.max(north, y)
  }
  const [left, right] = west >= 0 ? [west, east] : east <= 0 ? [west + 360, east + 360] : [0, 360]
  return [null, null, null, -south, north, -west, east, -left, right]
}

function partsOf(geometry: Geometry): Position[][] {
  switch (geometry.type) {
    case 'Point':
      return [[geometry.coordinates]]
    case 'MultiPoint':
      return geometry.coordinates.map((point) => [point])
    case 'LineString':
      return [geometry.coordinates]
    case 'MultiLineString':
    case 'Polygon':
      return geometry.coordinates
    case 'MultiPolygon':
      return geometry.coordinates.flat()
    case 'GeometryCollection':
      return geometry.geometries.flatMap(partsOf)
  }
}

/** The extent of the items, and the declared one where they have none. */
export function extentOf(reach: Reach, declared: Extent): Extent {
  const [start, end, , south, north, west, east, left, right] = reach.map(
    (value) => value ?? Number.NaN,
  ) as Nine
  // Across the antimeridian only if that is much the shorter way, as worldwide data has gaps too.
  const crosses = right + left < 180 && east + west > 180
  const bbox = crosses ? [0 - left, 0 - south, round(right - 360), north] : [0 - west, 0 - south, east, north]
  const interval: [string, string][] = Number.isNaN(start) ? [] : [[timestamp(-start), timestamp(end)]]
  return {
    ...declared,
    ...(Number.isNaN(north) ? {} : { spatial: { ...declared.spatial, bbox: [bbox] } }),
    ...(interval.length === 0 ? {} : { temporal: { ...declared.temporal, interval } }),
  }
}

type Nine = [number, number, number, number, number, number, number, number, number]

/** Undoes the rounding error of the trip to 0..360 and back. */
const round = (degrees: number) => Number(degrees.toFixed(12))

function microseconds(time: string): number {
  return Date.parse(`${time.slice(0, 19)}Z`) * 1000 + Math.round(Number(`0${time.slice(19, -1)}`) * 1e6)
}

function timestamp(micros: number): string {
  const seconds = Math.floor(micros / 1e6)
  const fraction = `.${String(micros - seconds * 1e6).padStart(6, '0')}`.replace(/\.?0*$/, '')
  return `${new Date(seconds * 1000).toISOString().slice(0, 19)}${fraction}Z`
}
