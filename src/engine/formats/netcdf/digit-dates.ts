import { DAY, utc } from '../cf/calendars.js'
import type { Attributes } from '../cf/group.js'

/**
 * Decodes times that spell their date, such as 20240131.5. CDO's absolute time axis does, and so do monthly means from
 * the Climate Data Store, which give no units. Undefined for any other coordinate.
 */
export function decodeDigits(
  { units }: Attributes,
  values: Float64Array,
): ((value: number) => number) | undefined {
  if (units === undefined)
    return values.every((value) => value >= 1e7 && timeOf(value) > -Infinity) ? timeOf : undefined
  return /^(day as %Y%m%d(\.%f)?|yyyymmdd)$/i.test(String(units)) ? timeOf : undefined
}

function timeOf(value: number): number {
  const [year, month, day] = [Math.floor(value / 1e4), Math.floor(value / 100) % 100, Math.floor(value) % 100]
  const midnight = utc(year, month, day)
  const exists = year < 10_000 && month >= 1 && month <= 12 && new Date(midnight).getUTCDate() === day
  // A double holds the fraction of such a day only to about a millisecond.
  return exists ? midnight + 1000 * Math.round(((value % 1) * DAY) / 1000) : Number.NaN
}
