// The calendars of the CF conventions.

export const DAY = 86_400_000

/** Months and days are counted from 1. */
export type CalendarDate = [year: number, month: number, day: number]

export interface Calendar {
  /** Days since the calendar's own start. */
  dayOf(date: CalendarDate): number
  dateOf(day: number): CalendarDate
  /** In days, where all have the same length. */
  month?: number | undefined
  year?: number | undefined
}

/** Unlike `Date.UTC`, does not add 1900 to years before 100. */
export const utc = (year: number, month: number, day: number): number =>
  new Date(0).setUTCFullYear(year, month - 1, day)

const MONTHS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]

const sum = (numbers: number[]) => numbers.reduce((total, number) => total + number, 0)

/** A calendar that repeats after these years, each of which is a list of the lengths of its months. */
function cyclic(years: number[][]): Calendar {
  const months = years.flat()
  const cycle = sum(months)
  return {
    dayOf([year, month, day]) {
      const cycles = Math.floor(year / years.length)
      return cycles * cycle + sum(months.slice(0, 12 * (year - cycles * years.length) + month - 1)) + day - 1
    },
    dateOf(day) {
      const cycles = Math.floor(day / cycle)
      let [month, rest] = [0, day - cycles * cycle]
      while (rest >= months[month]!) rest -= months[month++]!
      return [cycles * years.length + Math.floor(month / 12), (month % 12) + 1, rest + 1]
    },
    month: new Set(months).size === 1 ? months[0] : undefined,
    year: years.length === 1 ? cycle : undefined,
  }
}

/** Every fourth year, counted from `leapYear`, has one more day in `leapMonth`. */
export function customCalendar(months: number[], leapYear?: number, leapMonth = 2): Calendar {
  if (leapYear === undefined) return cyclic([months])
  const longer = months.with(leapMonth - 1, months[leapMonth - 1]! + 1)
  return cyclic([0, 1, 2, 3].map((year) => ((year - leapYear) % 4 === 0 ? longer : months)))
}

const GREGORIAN: Calendar = {
  dayOf: (date) => utc(...date) / DAY,
  dateOf(day) {
    const date = new Date(day * DAY)
    return [date.getUTCFullYear(), date.getUTCMonth() + 1, date.getUTCDate()]
  },
}

const JULIAN = customCalendar(MONTHS, 0)
/** The day after 4 October 1582 was the 15th. */
const REFORM = GREGORIAN.dayOf([1582, 10, 15])
const JULIAN_SHIFT = REFORM - JULIAN.dayOf([1582, 10, 5])

/** Julian before the reform, as in the common "hours since 1-1-1". */
const STANDARD: Calendar = {
  dayOf: (date) =>
    GREGORIAN.dayOf(date) < REFORM ? JULIAN.dayOf(date) + JULIAN_SHIFT : GREGORIAN.dayOf(date),
  dateOf: (day) => (day < REFORM ? JULIAN.dateOf(day - JULIAN_SHIFT) : GREGORIAN.dateOf(day)),
}

const NO_LEAP = customCalendar(MONTHS)
const ALL_LEAP = customCalendar(MONTHS.with(1, 29))

export const CALENDARS: ReadonlyMap<string, Calendar> = new Map([
  ['standard', STANDARD],
  ['gregorian', STANDARD],
  ['proleptic_gregorian', GREGORIAN],
  ['utc', GREGORIAN],
  ['tai', GREGORIAN],
  ['julian', JULIAN],
  ['noleap', NO_LEAP],
  ['365_day', NO_LEAP],
  ['all_leap', ALL_LEAP],
  ['366_day', ALL_LEAP],
  ['360_day', customCalendar(MONTHS.map(() => 30))],
])

/**
 * The Gregorian time with the same date and clock. Days that its month lacks, such as 30 February, go into the
 * month's last minute, at a second for each hour. They then stay in their month, distinct and in order.
 */
export function toGregorian([year, month, day]: CalendarDate, clock: number): number {
  const [time, nextMonth] = [utc(year, month, day) + clock, utc(year, month + 1, 1)]
  return time < nextMonth ? time : nextMonth - 60_000 + Math.min((time - nextMonth) / 3600, 59_000)
}
