import { parseArray, type ZarrNode } from './metadata.js'

const DAY = 86_400_000
const UNITS: [RegExp, number][] = [
  [/^(nanoseconds?|ns)$/i, 1e-6],
  [/^(microseconds?|us|μs)$/i, 1e-3],
  [/^(milliseconds?|msecs?|ms)$/i, 1],
  [/^(seconds?|secs?|s)$/i, 1000],
  [/^([Mm]inutes?|mins?|m)$/, 60_000],
  [/^(hours?|hrs?|h)$/i, 3_600_000],
  [/^(days?|d)$/i, DAY],
  [/^(weeks?|W)$/i, 7 * DAY],
]
const SINCE =
  /^\s*(\S+)\s+since\s+(\d{1,4})-(\d\d?)(?:-(\d\d?))?(?:[T\s]+(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)?\s*(?:Z|UTC|GMT|([+-]?)(\d\d?):?(\d\d)?)?\s*$/i
/** Any year without a 29 February. */
const COMMON_YEAR = 1970

/** Unlike `Date.UTC`, does not add 1900 to years before 100. */
const utc = (year: number, month: number, day: number): number =>
  new Date(0).setUTCFullYear(year, month - 1, day)

/** Turns the values of a CF or datetime64 coordinate into milliseconds since 1970. */
export function decodeTimes(node: ZarrNode, values: Float64Array): number[] {
  const { timeUnits } = parseArray(node).type
  const decode = timeUnits ? datetime64(timeUnits.unit, timeUnits.multiple) : cfTime(node)
  return Array.from(values, (value, index) => {
    const time = Math.round(decode(value))
    // NumPy's "not a time" is the least int64, which in nanoseconds would look like the year 1677.
    if (value > -(2 ** 63) && time >= utc(1, 1, 1) && time < utc(10_000, 1, 1)) return time
    throw new Error(`step ${index} is not a date`)
  })
}

function millisecondsIn(unit: string): number {
  const length = UNITS.find(([names]) => names.test(unit))?.[1]
  if (!length) throw new Error(`it counts in "${unit}", which have no fixed length`)
  return length
}

function datetime64(unit: string, multiple: number): (value: number) => number {
  if (unit === 'Y' || unit === 'M')
    return (value) => utc(1970, 1 + value * multiple * (unit === 'Y' ? 12 : 1), 1)
  const length = millisecondsIn(unit) * multiple
  return (value) => value * length
}

function cfTime({ attributes: { units, calendar = 'standard' } }: ZarrNode): (value: number) => number {
  const example = 'such as "days since 2020-01-01"'
  if (typeof units !== 'string') throw new Error(`it has no units, ${example}`)
  const match = SINCE.exec(units.slice(0, 100).replace(/\s+/g, ' '))
  if (!match) throw new Error(`its units are "${units.slice(0, 100)}" and not CF's, ${example}`)
  const part = (index: number, absent = 0) => Number(match[index] ?? absent)
  const length = millisecondsIn(match[1]!)
  const [year, month, day] = [part(2), part(3), part(4, 1)]
  const zone = (match[8] === '-' ? -1 : 1) * (60 * part(9) + part(10))
  const clock = ((60 * part(5) + part(6) - zone) * 60 + part(7)) * 1000

  const name = String(calendar).toLowerCase()
  if (name === 'noleap' || name === '365_day') {
    return (value) => {
      const elapsed = Math.round(utc(COMMON_YEAR, month, day) + clock + value * length)
      const years = Math.floor(elapsed / (365 * DAY))
      return new Date(elapsed - years * 365 * DAY).setUTCFullYear(year + years)
    }
  }
  if (!['standard', 'gregorian', 'proleptic_gregorian'].includes(name)) {
    throw new Error(`its calendar, ${name}, has dates that do not exist in the Gregorian calendar`)
  }
  // CF's standard calendar is Julian before the reform, as in the common "hours since 1-1-1".
  const julian = name !== 'proleptic_gregorian' && utc(year, month, day) < utc(1582, 10, 15)
  const fromMarch = month > 2 ? year : year - 1
  const drift = julian ? Math.floor(fromMarch / 100) - Math.floor(fromMarch / 400) - 2 : 0
  const epoch = utc(year, month, day + drift) + clock
  return (value) => epoch + value * length
}
