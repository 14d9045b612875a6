// The time coordinates of the CF conventions, such as "days since 2020-01-01".
import { CALENDARS, type Calendar, customCalendar, DAY, toGregorian, utc } from './calendars.js'
import type { Attributes } from './group.js'

const UNITS: [RegExp, number][] = [
  [/^(nanoseconds?|ns)$/i, 1e-6],
  [/^(microseconds?|microsecs?|us|μs)$/i, 1e-3],
  [/^(milliseconds?|millisecs?|msecs?|ms)$/i, 1],
  [/^(seconds?|secs?|s)$/i, 1000],
  [/^([Mm]inutes?|mins?|m)$/, 60_000],
  [/^(hours?|hrs?|h)$/i, 3_600_000],
  [/^(days?|d)$/i, DAY],
  [/^(weeks?|W)$/i, 7 * DAY],
  [/^common_years?$/i, 365 * DAY],
]
const SINCE =
  /^\s*(\S+)\s+since\s+(-?\d{1,4})-(\d\d?)(?:-(\d\d?))?(?:[T\s]+(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)?\s*(?:Z|UTC|GMT|([+-]?)(\d\d?):?(\d\d)?)?\s*$/i

/** The months that began after a leap second. With the first, TAI was 11 s ahead of UTC. */
const LEAP_SECONDS = [
  ...[1973, 1974, 1975, 1976, 1977, 1978, 1979, 1980, 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017].map(
    (year) => utc(year, 1, 1),
  ),
  ...[1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015].map((year) => utc(year, 7, 1)),
].sort((a, b) => a - b)

const toTai = (time: number) => time + 1000 * (10 + LEAP_SECONDS.filter((leap) => leap <= time).length)
const fromTai = (tai: number) =>
  tai - 1000 * (10 + LEAP_SECONDS.filter((leap, i) => leap + 1000 * (11 + i) <= tai).length)

/** Months and years have a fixed length only in some calendars. */
export function millisecondsIn(unit: string, calendar?: Calendar): number {
  const days = /^months?$/i.test(unit) ? calendar?.month : /^(years?|yr)$/i.test(unit) && calendar?.year
  const length = days ? days * DAY : UNITS.find(([names]) => names.test(unit))?.[1]
  if (!length) throw new Error(`it counts in "${unit}", which have no fixed length in its calendar`)
  return length
}

const isCount = (value: unknown, most: number): value is number =>
  Number.isInteger(value) && Number(value) >= 1 && Number(value) <= most

function calendarOf(name: string, { month_lengths: months, leap_year, leap_month }: Attributes): Calendar {
  if (Array.isArray(months) && months.length === 12 && months.every((days) => isCount(days, 366))) {
    const leapYear = Number.isInteger(leap_year) ? Number(leap_year) : undefined
    return customCalendar(months, leapYear, isCount(leap_month, 12) ? leap_month : 2)
  }
  const calendar = CALENDARS.get(name)
  if (calendar) return calendar
  throw new Error(`its calendar, ${name.slice(0, 100)}, is not one of ${[...CALENDARS.keys()].join(', ')}`)
}

/** Returns a function from a coordinate's value to milliseconds since 1970. */
export function cfTime(attributes: Attributes): (value: number) => number {
  const { units } = attributes
  const example = 'such as "days since 2020-01-01"'
  if (typeof units !== 'string') throw new Error(`it has no units, ${example}`)
  const match = SINCE.exec(units.slice(0, 100).replace(/\s+/g, ' '))
  if (!match) throw new Error(`its units are "${units.slice(0, 100)}" and not CF's, ${example}`)
  const name = String(attributes.calendar || 'standard')
    .trim()
    .toLowerCase()
  const part = (index: number, absent = 0) => Number(match[index] ?? absent)
  const zone = (match[8] === '-' ? -1 : 1) * (60 * part(9) + part(10))
  const clock = ((60 * part(5) + part(6) - zone) * 60 + part(7)) * 1000
  // Without a calendar, every step simulates the reference date.
  if (name === 'none') return () => utc(part(2), part(3), part(4, 1)) + clock

  const calendar = calendarOf(name, attributes)
  const length = millisecondsIn(match[1]!, calendar)
  const epoch = calendar.dayOf([part(2), part(3), part(4, 1)]) * DAY + clock
  // These two count leap seconds.
  if (name === 'tai') return (value) => fromTai(epoch + value * length)
  if (name === 'utc') return (value) => fromTai(toTai(epoch) + value * length)
  return (value) => {
    const elapsed = Math.round(epoch + value * length)
    const day = Math.floor(elapsed / DAY)
    return Number.isSafeInteger(elapsed) ? toGregorian(calendar.dateOf(day), elapsed - day * DAY) : Number.NaN
  }
}

/** Throws unless every value is a date from the year 1 to 9999. */
export function toTimes(values: Float64Array, decode: (value: number) => number): number[] {
  return Array.from(values, (value, index) => {
    const time = Math.round(decode(value))
    // NumPy's "not a time" is the least int64, which in nanoseconds would look like the year 1677.
    if (value > -(2 ** 63) && time >= utc(1, 1, 1) && time < utc(10_000, 1, 1)) return time
    throw new Error(`step ${index} is not a date`)
  })
}
