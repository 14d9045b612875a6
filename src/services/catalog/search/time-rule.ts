// Which items match a time range, and which come first. Every API finds items through these conditions;
// engine/statistics/intervals.ts applies the same rule to divide them among intervals.
//
// An item matches if its period overlaps the range. Items whose `datetime` is in the range come before those that
// only overlap it. An undated item is in every range.
import { and, not, or, type SQL, sql } from 'drizzle-orm'
import { isElevation } from '../../../engine/products/elevation.js'
import { isAnyOf } from '../../../platform/database/index.js'
import type { CollectionHead } from '../store/collections.js'
import { items } from '../tables.js'
import { type Criteria, isSmallArea, shareInArea, type TimeRange, temporalFilter } from './conditions.js'

const SMALL_SHARE = 0.02
const DATETIME = sql`${items.datetime}`

/** Undefined if these collections have no such item. An elevation model has no date, whatever its items say. */
export function isUndated(scope: CollectionHead[]): SQL | undefined {
  const elevation = scope.filter(({ id }) => isElevation(id)).map(({ key }) => key)
  return or(
    scope.some(({ hasUndated }) => hasUndated) ? sql`${items.undated}` : undefined,
    elevation.length > 0 ? isAnyOf(items.collection, elevation) : undefined,
  )
}

export function itemsDuring(scope: CollectionHead[], criteria: Criteria): SQL | undefined {
  const { from = null, to = null } = criteria.time ?? {}
  if (!from && !to) return undefined
  const during = inTimeIndex(scope, criteria.time)
  // For a large area, the expression that the spatial index uses would mislead the query planner.
  if (!isSmallArea(criteria)) return or(during, isUndated(scope))
  // `is true` stops the planner from also reading the time index for the whole period.
  const filtered = shareInArea(scope, criteria) < SMALL_SHARE ? sql`(${during}) is true` : during
  return or(and(filtered, overlapping(from, to)), isUndated(scope))
}

/** Divides the matches into those that come first and the rest. Undefined if all must be of the first kind. */
export function timeRanks(scope: CollectionHead[], { from, to }: TimeRange = {}): [SQL, SQL] | undefined {
  if (!(from || to) || longestPeriod(scope) === 0) return undefined
  const undated = isUndated(scope)
  const outside = or(
    from ? sql`${DATETIME} < ${from}::timestamptz` : undefined,
    to ? sql`${DATETIME} > ${to}::timestamptz` : undefined,
  )
  const rest = and(outside, undated && not(sql`(${undated})`)) as SQL
  // `is false` leaves the choice of an index to the search's own conditions.
  return [sql`(${rest}) is false`, rest]
}

/** Written so that only the spatial index can be used. */
export const itemsSince = (from: string, { time }: Criteria): SQL =>
  sql`${overlapping(from, time?.to ?? null)} and (${DATETIME} >= ${from}::timestamptz) is true`

const overlapping = (from: string | null, to: string | null): SQL =>
  sql`tstzrange(${items.startAt}, ${items.endAt}, '[]') && tstzrange(${from}::timestamptz, ${to}::timestamptz, '[]')`

const longestPeriod = (scope: CollectionHead[]): number =>
  scope.reduce((most, { longestMicroseconds }) => Math.max(most, longestMicroseconds), 0)

/** Items are indexed by one instant of their period, so the searched range is widened by the longest period. */
function inTimeIndex(scope: CollectionHead[], time: TimeRange = {}): SQL | undefined {
  const longest = longestPeriod(scope)
  if (longest === 0) return temporalFilter([DATETIME, DATETIME], time)
  const margin = sql`${`${Math.ceil(longest / 1e6)} seconds`}::interval`
  // A margin of centuries filters nothing, and could exceed the range of a timestamp.
  const indexed = longest < 100 * 365 * 86_400e6
  return and(
    temporalFilter([sql`${items.startAt}`, sql`${items.endAt}`], time),
    indexed && time.from ? sql`${DATETIME} >= ${time.from}::timestamptz - ${margin}` : undefined,
    indexed && time.to ? sql`${DATETIME} <= ${time.to}::timestamptz + ${margin}` : undefined,
  )
}
