import fc from 'fast-check'
import { expect, test } from 'vitest'
import { parseExact, printExact, withNumbers } from '../../src/engine/exact-json.js'

test('any number is printed as it was spelled, and computes as JSON.parse reads it', () => {
  const spelled = fc.stringMatching(/^-?(0|[1-9]\d{0,22})(\.0{0,8}\d{1,12}0?)?([eE][+-]?\d\d?)?$/)
  fc.assert(
    fc.property(fc.array(spelled), (numbers) => {
      const text = `{"a":[${numbers}]}`
      expect(printExact(parseExact(text))).toBe(text)
      expect(withNumbers(parseExact(text))).toEqual(JSON.parse(text))
    }),
    { numRuns: 2000 },
  )
})
