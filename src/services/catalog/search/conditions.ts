import { and, type SQL, sql } from 'drizzle-orm'
import type { Geometry } from 'geojson'
import type { Expression } from '../../../engine/cql2/index.js'
import { bboxGeometry, footprintOf, geometrySql } from '../spatial.js'
import type { CollectionHead } from '../store/collections.js'
import { boundedArea, mergeReaches, reachOfPlace, SOUTH, WEST } from '../store/reach.js'
import { items } from '../tables.js'
import { isAnyOf } from './operands.js'

/** Both ends are included. Each is an RFC 3339 timestamp, or open. */
export interface TimeRange {
  from?: string | undefined
  to?: string | undefined
}

/** What a search asks of an item or a collection. */
export interface Criteria {
  ids?: string[] | undefined
  /** In WGS84: four or six numbers. West is greater than east across the antimeridian. */
  bbox?: number[] | undefined
  /** In WGS84. */
  intersects?: Geometry | undefined
  time?: TimeRange | undefined
  filter?: Expression | undefined
}

export function inPlace(column: SQL, { bbox, intersects }: Criteria): SQL | undefined {
  const meets = (geometry: Geometry) => sql`st_intersects(${column}, ${geometrySql(geometry)})`
  return and(bbox && meets(bboxGeometry(bbox)), intersects && meets(intersects))
}

export const inPeriod = ([start, end]: [SQL, SQL], { from, to }: TimeRange = {}): SQL | undefined =>
  and(
    from ? sql`${end} >= ${from}::timestamptz` : undefined,
    to ? sql`${start} <= ${to}::timestamptz` : undefined,
  )

/** Up to this area, it is quicker to find all the items in a place and sort them than to walk back in time. */
const SMALL_SQUARE_DEGREES = 16

export const placeOf = ({ bbox, intersects }: Criteria): Geometry | undefined =>
  bbox ? bboxGeometry(bbox) : intersects

export function isInSmallPlace(criteria: Criteria): boolean {
  const place = placeOf(criteria)
  return place !== undefined && boundedArea(footprintOf(place)) <= SMALL_SQUARE_DEGREES
}

/** In degrees. Where items are much smaller, a small place is taken to hold more than it does. */
const TYPICAL_ITEM_SIDE = 1
const SMALL_SHARE = 0.02

/** The share of these collections' items that a search's place would hold, were they spread evenly. */
export function shareInPlace(scope: CollectionHead[], criteria: Criteria): number {
  const place = placeOf(criteria)
  if (!place) return 1
  const whole = mergeReaches(scope.map(({ reach }) => reach))
  const asked = reachOfPlace(footprintOf(place))
  // A reach holds each span as its negated low end and its high end.
  const shareOf = (low: number) => {
    const [first, last] = [Number(whole[low]), Number(whole[low + 1])]
    const common = Math.min(first, Number(asked[low])) + Math.min(last, Number(asked[low + 1]))
    return Math.max(Math.min((common + TYPICAL_ITEM_SIDE) / (first + last), 1), 0)
  }
  return shareOf(SOUTH) * shareOf(WEST)
}

export function itemsDuring(scope: CollectionHead[], criteria: Criteria): SQL | undefined {
  const { from = null, to = null } = criteria.time ?? {}
  if (!from && !to) return undefined
  const during = inTimeIndex(scope, criteria.time)
  // For a large place, the form that the spatial index holds would mislead the planner.
  if (!isInSmallPlace(criteria)) return during
  // `is true` hides the time index, which it would otherwise read for the whole period as well.
  return and(
    shareInPlace(scope, criteria) < SMALL_SHARE ? sql`(${during}) is true` : during,
    overlapping(from, to),
  )
}

const overlapping = (from: string | null, to: string | null): SQL =>
  sql`tstzrange(${items.startAt}, ${items.endAt}, '[]') && tstzrange(${from}::timestamptz, ${to}::timestamptz, '[]')`

/** In a form that only the spatial index can answer. */
export const itemsSince = (from: string, { time }: Criteria): SQL =>
  sql`${overlapping(from, time?.to ?? null)} and (${items.datetime} >= ${from}::timestamptz) is true`

/** Items are indexed by one instant of their period, so the index is searched wider by the longest period. */
function inTimeIndex(scope: CollectionHead[], time: TimeRange = {}): SQL | undefined {
  const longest = scope.reduce((most, { longestMicroseconds }) => Math.max(most, longestMicroseconds), 0)
  const datetime = sql`${items.datetime}`
  if (longest === 0) return inPeriod([datetime, datetime], time)
  const margin = sql`${`${Math.ceil(longest / 1e6)} seconds`}::interval`
  // A margin of centuries narrows nothing, and could reach beyond the range of a timestamp.
  const indexed = longest < 100 * 365 * 86_400e6
  return and(
    inPeriod([sql`${items.startAt}`, sql`${items.endAt}`], time),
    indexed && time.from ? sql`${datetime} >= ${time.from}::timestamptz - ${margin}` : undefined,
    indexed && time.to ? sql`${datetime} <= ${time.to}::timestamptz + ${margin}` : undefined,
  )
}

/** Everything but time and the filter. An item with no heights matches any. */
export function itemsWithin(scope: CollectionHead[], criteria: Criteria): SQL {
  const { ids, bbox } = criteria
  const [, , bottom, , , top] = bbox?.length === 6 ? bbox : []
  return and(
    isAnyOf(
      items.collection,
      scope.map(({ key }) => key),
    ),
    ids && isAnyOf(items.id, ids),
    inPlace(sql`${items.geometry}`, criteria),
    top === undefined
      ? undefined
      : sql`(${items.bottom} <= ${top} and ${items.top} >= ${bottom}) is not false`,
  ) as SQL
}
