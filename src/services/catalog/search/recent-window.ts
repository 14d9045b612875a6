// The first page of a newest-first search is usually among the newest few items. With an area or a JSON filter,
// PostgreSQL cannot know this and sorts every match, so we first search only the newest items.

import { mergeBounds } from '../store/bounds.js'
import type { CollectionHead } from '../store/collections.js'
import { type Criteria, searchGeometry, shareInArea } from './conditions.js'
import { itemCountOf } from './cost-limit.js'

export interface RecentWindow {
  /** The start of a recent period that should contain a full page. */
  from: string
  /** The estimated number of matches for the whole search, assuming an even distribution. */
  expected: number
}

/** Returns `undefined` if the window would not be much shorter than the search's own period. */
export function recentWindow(
  scope: CollectionHead[],
  criteria: Criteria,
  limit: number,
): RecentWindow | undefined {
  if (!searchGeometry(criteria)) return undefined
  const whole = mergeBounds(scope.map(({ reach }) => reach))
  const [start, end] = [-Number(whole[0]) / 1000, Number(whole[1]) / 1000]
  const from = Math.max(start, Date.parse(criteria.time?.from ?? '') || start)
  const to = Math.min(end, Date.parse(criteria.time?.to ?? '') || end)
  const expected = itemCountOf(scope) * shareInArea(scope, criteria) * ((to - from) / (end - start))
  const share = (1.5 * limit + 30) / expected
  return expected > 0 && share < 0.25
    ? { from: new Date(to - share * (to - from)).toISOString(), expected }
    : undefined
}
