import fc from 'fast-check'
import { expect, test } from 'vitest'
import { bandmath, parseFormula } from '../../../src/engine/image/bandmath/index.js'
import { SwathError } from '../../../src/errors.js'

const image = {
  grid: { width: 1, height: 1 },
  dataType: 'uint16',
  bands: [{}, {}],
  read: async () => [{ values: Uint16Array.of(6) }, { values: Uint16Array.of(20) }],
}
const evaluate = async (text, dataType = 'float64') =>
  (await bandmath(image, [parseFormula(text)], dataType).read())[0].values[0]

// As Python evaluates them, with b1 = 6 and b2 = 20.
test.each([
  ['(b1 - b2) / (b1 + b2)', -14 / 26],
  ['-b1 ** 2', -36],
  ['2 ** -1 ** 2', 0.5],
  ['2 ** 3 ** 2', 512],
  ['-b2 % b1', 4],
  ['b2 % -b1', -4],
  ['-b2 // b1', -4],
  ['b2 - b1 - 1', 13],
  ['1 + 1 << 2 | b1 & 3 ^ 1', 11],
  ['b1 & 2 == 2', 1],
  ['~b1', 65_529],
  ['~(b1 > 1)', 0],
  ['~((b1 > 9) & (b2 > 9))', 1],
  ['~5', -6],
  ['minimum(b1, b2) + maximum(-b1, -b2)', 0],
  ['minimum(b1, b2)', 6],
  ['np.where(b1 >= 6, 1e3, .5) + 0x10', 1016],
  ['nan_to_num(0 / (b1 - 6))', 0],
])('%s is %d', async (text, value) => {
  expect(await evaluate(text)).toBe(value)
})

test('integers are truncated and clamped', async () => {
  const values = await Promise.all(
    ['b2 / 3', 'b1 - b2', 'b2 * 99', '0 / 0'].map((text) => evaluate(text, 'uint8')),
  )
  expect(values).toEqual([6, 0, 255, 0])
  expect(await evaluate('-b2 / 3', 'int16')).toBe(-6)
})

test.each([
  ['', 'expected a band, a number or a function but found the end at character 1'],
  ['b1 +* 2', 'found "*" at character 5'],
  ['(b1', 'expected ")"'],
  ['b1 b2', 'expected an operator'],
  ['b0', '"b0" is not a band'],
  ['1 < b1 < 3', 'cannot be chained'],
  ['np.sum(b1)', 'sum works on whole images'],
  ['maximum(b1)', 'takes 2 argument(s), not 1'],
  ['constructor(b1)', 'is not a band (b1, b2, ...) or a known function'],
  ['b1[0]', 'found "["'],
  ['('.repeat(60), 'nested deeper'],
  ['1+'.repeat(1001), 'longer than the limit'],
])('%j is rejected', (text, cause) => {
  expect(() => parseFormula(text)).toThrow(cause)
})

test('any text is evaluated or rejected', async () => {
  const piece = fc.oneof(
    fc.constantFrom(...'b1 b2 ( ) , + - ** ~ < & 1 .5 0x where sin np. e'.split(' ')),
    fc.string({ unit: 'binary', maxLength: 2 }),
  )
  await fc.assert(
    fc.asyncProperty(fc.array(piece, { maxLength: 12 }), async (pieces) => {
      const result = await evaluate(pieces.join(' ')).catch((error) => error)
      expect(typeof result === 'number' || result instanceof SwathError).toBe(true)
    }),
    { numRuns: 2000 },
  )
})
