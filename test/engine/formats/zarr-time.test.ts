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
])('%s %s (%s) is %s', (value, units, calendar, expected) => {
  expect(decode(value, { units, calendar })).toBe(expected)
})

test('datetime64 counts months by the calendar, and "not a time" is rejected', () => {
  expect(decode(601, {}, '<M8[M]')).toBe('2020-02-01T00:00:00.000Z')
  expect(() => decode(-(2 ** 63), {}, '<M8[ns]')).toThrow(/not a date/)
  expect(() => decode(1, { units: 'months since 2020-01-01' })).toThrow(/no fixed length/)
})
