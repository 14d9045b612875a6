const TIMESTAMP =
  /^(\d{4}-\d\d-\d\d)[Tt ]([01]\d|2[0-3]):([0-5]\d):([0-5]\d|60)(?:\.(\d+))?([Zz]|[+-]\d\d:\d\d)$/

/** True for a day of the calendar, written YYYY-MM-DD. */
export function isDate(text: string): boolean {
  if (!/^\d{4}-\d\d-\d\d$/.test(text) || text.startsWith('0000')) return false
  const time = Date.parse(text)
  return !Number.isNaN(time) && new Date(time).toISOString().startsWith(text)
}

/**
 * An RFC 3339 timestamp in UTC, or undefined if the text is not one. It stays text because a Date
 * would drop the microseconds that real items carry.
 */
export function parseTimestamp(text: string): string | undefined {
  const [, day, hour, minute, second, digits = '', zone] = TIMESTAMP.exec(text) ?? []
  if (!day || !isDate(day)) return undefined
  const time = Date.parse(`${day}T${hour}:${minute}:00${zone!.toUpperCase()}`) + Number(second) * 1000
  if (Number.isNaN(time)) return undefined
  const utc = new Date(time).toISOString()
  if (!isDate(utc.slice(0, 10))) return undefined
  const fraction = digits.slice(0, 9).replace(/0+$/, '')
  return `${utc.slice(0, 19)}${fraction && `.${fraction}`}Z`
}

/** Orders two results of `parseTimestamp`. */
export const isBefore = (a: string, b: string): boolean => a.slice(0, -1) < b.slice(0, -1)

/** One end of a CQL2 interval: a date, a timestamp or `..`. */
export const parseBound = (text: string): string | undefined =>
  text === '..' || isDate(text) ? text : parseTimestamp(text)
