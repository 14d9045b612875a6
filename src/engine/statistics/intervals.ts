import { badRequest } from '../../errors.js'
import type { Item } from '../image/item.js'

export const MAX_INTERVALS = 4000

/** Milliseconds since 1970. The end is exclusive. */
export interface Interval {
  from: number
  to: number
}

export interface ZonedRange extends Interval {
  /** The caller's offset from UTC, in which months begin and end. */
  offsetMinutes?: number | undefined
}

export type LastIntervalBehavior = 'SKIP' | 'SHORTEN' | 'EXTEND'

const DURATION = /^P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)W)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?)?$/i

function parseDuration(text: string): { months: number; milliseconds: number } {
  const parts = DURATION.exec(text) ?? []
  const part = (i: number) => Number(parts[i] ?? 0)
  const months = 12 * part(1) + part(2)
  const milliseconds = 1000 * (part(7) + 60 * (part(6) + 60 * (part(5) + 24 * (part(4) + 7 * part(3)))))
  const years = months / 12 + milliseconds / 3.2e10
  if (!(years > 0 && years <= 10_000)) {
    throw badRequest(
      `The aggregation interval "${text}" is not an ISO 8601 duration such as P1D, P10D or P1M.`,
    )
  }
  return { months, milliseconds }
}

/** A day that the month does not have becomes the month's last day. */
function addMonths(time: number, months: number): number {
  const date = new Date(time)
  const day = date.getUTCDate()
  date.setUTCMonth(date.getUTCMonth() + months)
  if (date.getUTCDate() !== day) date.setUTCDate(0)
  return date.getTime()
}

/** Each edge is counted from the start, so intervals from 31 January return to the 31st after February. */
export function splitTime(range: ZonedRange, duration: string, last: LastIntervalBehavior): Interval[] {
  const { months, milliseconds } = parseDuration(duration)
  const offset = (range.offsetMinutes ?? 0) * 60_000
  const edge = (n: number) => addMonths(range.from + offset, n * months) - offset + n * milliseconds
  const intervals: Interval[] = []
  for (let n = 0; edge(n) < range.to; n++) {
    const to = edge(n + 1)
    // Clients write the end of a day as 23:59:59, and mean the whole of it.
    if (to > range.to + 1000 && last === 'SKIP') break
    if (n === MAX_INTERVALS)
      throw badRequest(
        `The time range has more than the limit of ${MAX_INTERVALS} intervals. Shorten it or use longer intervals.`,
      )
    intervals.push({ from: edge(n), to: last === 'SHORTEN' ? Math.min(to, range.to) : to })
  }
  return intervals
}

/** The items that overlap an interval, first those whose `datetime` is in it. This is the catalog's time rule. */
export function itemsDuring(items: readonly Item[], { from, to }: Interval): Item[] {
  const overlapping = items.filter(({ period }) => !period || (period[0] < to && period[1] >= from))
  const isWithin = ({ period, time }: Item) => !period || (time >= from && time < to)
  return [...overlapping.filter(isWithin), ...overlapping.filter((item) => !isWithin(item))]
}
