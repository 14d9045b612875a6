import { expect, test } from 'vitest'
import { decodeTimes } from '../../../src/engine/formats/zarr/time.js'

function decode(value, attributes, dtype = '<f8') {
  const [time] = decodeTimes(
    { href: 'time', attributes, metadata: { shape: [1], chunks: [1], dtype } },
    Float64Array.of(value),
  )
  return new Date(time).toISOString()
}

test.each([
  [1.5, 'days since 2020-02-28', undefined, '2020-02-29T12:00:00.000Z'],
  [0, 'seconds since 1992-10-8 15:15:42.5 -6:00', undefined, '1992-10-08T21:15:42.500Z'],
  // The first step of the NCEP reanalysis, whose epoch is in the Julian calendar.
  [17_067_072, 'hours since 1-1-1 00:00:0.0', undefined, '1948-01-01T00:00:00.000Z'],
  [365 * 4 + 59, 'days since 2000-01-01', 'noleap', '2004-03-01T00:00:00.000Z'],
  // These dates are cftime's.
  [13.5, 'months since 1960-01-01', '360_day', '1961-02-16T00:00:00.000Z'],
  [-1, 'days since 2000-01-01', '360_day', '1999-12-30T00:00:00.000Z'],
  [366 * 3 + 60, 'days since 2001-01-01', 'all_leap', '2004-03-01T00:00:00.000Z'],
  [366, 'days since 1900-01-01', 'julian', '1901-01-01T00:00:00.000Z'],
  [-1, 'days since 1582-10-15', 'standard', '1582-10-04T00:00:00.000Z'],
  [3, 'common_years since 2000-01-01', '365_day', '2003-01-01T00:00:00.000Z'],
  // 2016 ended with a leap second, after which TAI was 37 s ahead.
  [3, 'seconds since 2016-12-31 23:59:58', 'utc', '2017-01-01T00:00:00.000Z'],
  [37, 'seconds since 2020-01-01', 'tai', '2020-01-01T00:00:00.000Z'],
  // 29 and 30 February 2001, at 06:00.
  [58.25, 'days since 2001-01-01', '360_day', '2001-02-28T23:59:06.000Z'],
  [59.25, 'days since 2001-01-01', '360_day', '2001-02-28T23:59:30.000Z'],
])('%s %s (%s) is %s', (value, units, calendar, expected) => {
  expect(decode(value, { units, calendar })).toBe(expected)
})

test('a calendar may be given as the lengths of its months', () => {
  const attributes = { units: 'days since 2001-01-01', calendar: 'own', month_lengths: Array(12).fill(10) }
  expect(decode(131, attributes)).toBe('2002-02-02T00:00:00.000Z')
  expect(decode(131, { ...attributes, leap_year: 1997, leap_month: 3 })).toBe('2002-02-01T00:00:00.000Z')
})

test('datetime64 counts months by the calendar, and "not a time" is rejected', () => {
  expect(decode(601, {}, '<M8[M]')).toBe('2020-02-01T00:00:00.000Z')
  expect(() => decode(-(2 ** 63), {}, '<M8[ns]')).toThrow(/not a date/)
  expect(() => decode(1, { units: 'months since 2020-01-01' })).toThrow(/no fixed length/)
})
