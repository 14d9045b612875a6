// The first page of a newest-first search usually lies among the newest few items. PostgreSQL cannot know that
// of a place or a JSON filter, and sorts every match, so we try the newest on their own first.
import type { CollectionHead } from '../store/collections.js'
import { mergeReaches } from '../store/reach.js'
import { itemCountOf } from './budget.js'
import { type Criteria, placeOf, shareInPlace } from './conditions.js'

export interface RecentWindow {
  /** The start of a last stretch of time that should hold a page. */
  from: string
  /** How many items the whole search would match, were they spread evenly. */
  expected: number
}

/** Nothing where the window would not be much shorter than the search's own period. */
export function recentWindow(
  scope: CollectionHead[],
  criteria: Criteria,
  limit: number,
): RecentWindow | undefined {
  if (!placeOf(criteria)) return undefined
  const whole = mergeReaches(scope.map(({ reach }) => reach))
  const [start, end] = [-Number(whole[0]) / 1000, Number(whole[1]) / 1000]
  const from = Math.max(start, Date.parse(criteria.time?.from ?? '') || start)
  const to = Math.min(end, Date.parse(criteria.time?.to ?? '') || end)
  const expected = itemCountOf(scope) * shareInPlace(scope, criteria) * ((to - from) / (end - start))
  const share = (1.5 * limit + 30) / expected
  return expected > 0 && share < 0.25
    ? { from: new Date(to - share * (to - from)).toISOString(), expected }
    : undefined
}
