const TIMESTAMP =
  /^(\d{4}-\d\d-\d\d)[Tt ]([01]\d|2[0-3]):([0-5]\d):([0-5]\d|60)(?:\.(\d+))?([Zz]|[+-]\d\d:\d\d)$/

const DAYS_IN_MONTH = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]

/** True for a valid date in the form YYYY-MM-DD. */
export function isDate(text: string): boolean {
  if (!/^\d{4}-\d\d-\d\d$/.test(text)) return false
  const [year, month, day] = [Number(text.slice(0, 4)), Number(text.slice(5, 7)), Number(text.slice(8))]
  const leapDays = Number(month === 2 && year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0))
  return year > 0 && day > 0 && day <= (DAYS_IN_MONTH[month - 1] ?? 0) + leapDays
}

/**
 * Converts an RFC 3339 timestamp to UTC, or returns undefined if it is invalid. The result is text, because a
 * Date would lose the microseconds that real items have.
 */
export function parseTimestamp(text: string): string | undefined {
  const [, day, hour, minute, second, digits = '', zone] = TIMESTAMP.exec(text) ?? []
  if (!day || !isDate(day)) return undefined
  const fraction = digits.slice(0, 9).replace(/0+$/, '')
  const ending = fraction ? `.${fraction}Z` : 'Z'
  if (zone === 'Z' && second !== '60') return `${day}T${hour}:${minute}:${second}${ending}`
  const time = Date.parse(`${day}T${hour}:${minute}:00${zone!.toUpperCase()}`) + Number(second) * 1000
  if (Number.isNaN(time)) return undefined
  const utc = new Date(time).toISOString()
  return isDate(utc.slice(0, 10)) ? utc.slice(0, 19) + ending : undefined
}

/** In UTC, with only as many decimals as it needs. */
export function printTimestamp(nanoseconds: bigint): string {
  const fraction = ((nanoseconds % 1_000_000_000n) + 1_000_000_000n) % 1_000_000_000n
  const second = new Date(Number((nanoseconds - fraction) / 1_000_000n)).toISOString().slice(0, 19)
  return `${second}${`.${String(fraction).padStart(9, '0')}`.replace(/\.?0*$/, '')}Z`
}

/** Orders two results of `parseTimestamp`. */
export const isBefore = (a: string, b: string): boolean => a.slice(0, -1) < b.slice(0, -1)

/** One end of a CQL2 interval: a date, a timestamp or `..`. */
export const parseBound = (text: string): string | undefined =>
  text === '..' || isDate(text) ? text : parseTimestamp(text)
