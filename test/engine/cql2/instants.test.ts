import { expect, test } from 'vitest'
import { isDate } from '../../../src/engine/cql2/instants.js'

test.each([1900, 2000, 2023, 2024])('the days of %i are those that Date knows', (year) => {
  const two = (n) => String(n).padStart(2, '0')
  for (let month = 0; month <= 13; month++) {
    for (let day = 0; day <= 32; day++) {
      const text = `${year}-${two(month)}-${two(day)}`
      const known = new Date(Date.UTC(year, month - 1, day)).toISOString().startsWith(text)
      expect([text, isDate(text)]).toEqual([text, known])
    }
  }
})
