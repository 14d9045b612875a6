import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import {
  ARITHMETIC,
  ARRAY,
  COMPARISONS,
  operation as op,
  parseCql2Json,
  parseCql2Text,
  parseTimestamp,
  printCql2,
  SPATIAL,
  TEMPORAL,
} from '../../../src/engine/cql2/index.js'
import { SwathError } from '../../../src/errors.js'

const [a, b] = [{ property: 'a' }, { property: 'b' }]

describe('text', () => {
  test.each([
    ['a BETWEEN 1 AND 2 AND b=3', op('and', op('between', a, 1, 2), op('=', b, 3))],
    ['notes = 1', op('=', { property: 'notes' }, 1)],
    ['a OR b and not a', op('or', a, op('and', b, op('not', a)))],
    ['a-1-2*b^3 > -4', op('>', op('-', op('-', a, 1), op('*', 2, op('^', b, 3))), -4)],
    ['a is not null', op('not', op('isNull', a))],
    ["a = 'it''s' or a != 'it\\'s'", op('or', op('=', a, "it's"), op('<>', a, "it's"))],
    ["a LIKE '100\\%'", op('like', a, '100\\%')],
    ['a = 9223372036854775807', op('=', a, 9223372036854775807n)],
    ["A_CONTAINEDBY(a, ('x'))", op('a_containedBy', a, ['x'])],
    ['a_equals(a, ((1), (), (1+2)*3))', op('a_equals', a, [[1], [], op('*', op('+', 1, 2), 3)])],
    ['a in ((1), 2)', op('in', a, [1, 2])],
    ["date = DATE('2024-02-29')", op('=', { property: 'date' }, { date: '2024-02-29' })],
    [
      's_within(a, multipoint(1 2, (3 4)))',
      op('s_within', a, {
        type: 'MultiPoint',
        coordinates: [
          [1, 2],
          [3, 4],
        ],
      }),
    ],
  ])('%s', (text, tree) => expect(parseCql2Text(text)).toEqual(tree))

  test.each([
    ['a = ', 'character 5: expected a property, a value or "(", found the end'],
    ['a = 1 b', 'character 7: expected an operator or the end, found "b"'],
    ['a between 1 or 2', 'character 13: expected "AND", found "or"'],
    ["a = 'x", "character 5: expected a closing '"],
    ['a not 3', 'character 7: expected LIKE, BETWEEN or IN'],
    ["a = DATE('2023-02-29')", 'character 10: expected a date'],
    ['s_within(a)', 'character 1: expected 2 arguments for s_within, found 1'],
    ['s_within(a, POINT(1))', 'character 20: expected a coordinate'],
    ['a = 1e999', 'too large'],
  ])('rejects %s', (text, message) => expect(() => parseCql2Text(text)).toThrow(message))

  test.each([
    ['parentheses', '('.repeat(50_000), 'limit of 40'],
    ['negations', 'not '.repeat(50_000), 'limit of 40'],
    ['intervals', 'interval('.repeat(20_000), 'limit of 40'],
    ['sums', `a = 1${'+1'.repeat(50_000)}`, 'limit of 40'],
    ['terms', `a in (1${',1'.repeat(6000)})`, 'limit of 5000'],
    ['characters', ' '.repeat(300_000), 'limit of 262144'],
  ])('limits %s', (_, text, message) => expect(() => parseCql2Text(text)).toThrow(message))
})

describe('JSON', () => {
  test('reads the forms of the drafts', () => {
    expect(parseCql2Json(op('between', a, [1, 2]))).toEqual(op('between', a, 1, 2))
    expect(parseCql2Json({ op: 'isNull', args: a })).toEqual(op('isNull', a))
  })

  test.each([
    [op('and', true, op('=', a)), 'filter.args[1].args: expected 2 arguments for "="'],
    [op('=', a, null), 'filter.args[1]: expected an expression'],
    [op('in', a, 1), 'filter.args[1]: expected a list'],
    [op('t_after', a, { interval: ['..', 'soon'] }), 'filter.args[1].interval[1]: expected a date'],
    [op('s_within', a, { type: 'Polygon', coordinates: [[1, 2]] }), 'positions of a Polygon'],
  ])('rejects %j', (json, message) => expect(() => parseCql2Json(json)).toThrow(message))
})

test.each([
  ['1985-04-12t23:20:50.520z', '1985-04-12T23:20:50.52Z'],
  ['1996-12-19T16:39:57.123456789-08:00', '1996-12-20T00:39:57.123456789Z'],
  ['1990-12-31T23:59:60Z', '1991-01-01T00:00:00Z'],
  ['1985-04-12', undefined],
  ['1985-04-12T23:20:50', undefined],
  ['1985-04-31T23:20:50Z', undefined],
  ['1985-04-12T23:20:50+25:00', undefined],
])('the timestamp %s is %s', (text, utc) => expect(parseTimestamp(text)).toBe(utc))

describe('any filter', () => {
  const options = { seed: 2, numRuns: 400 }
  const number = fc.double({ noNaN: true, noDefaultInfinity: true }).map((x) => x + 0)
  // CQL2 text cannot represent a backslash before a quote.
  const string = fc.string({ unit: 'grapheme-ascii' }).filter((text) => !/\\('|$)/.test(text))
  const name = fc.oneof(
    fc.string({ minLength: 1 }),
    fc.constantFrom('not', 'date', 'point', 'eo:gsd', 'größe'),
  )
  const property = name.map((property) => ({ property }))
  const instant = fc
    .integer({ min: 0, max: 2e9 })
    .map((s) => new Date(s * 1000).toISOString().replace('.000', ''))
  const bound = fc.oneof(instant, property, fc.constant('..'))
  const time = fc.oneof(
    property,
    instant.map((timestamp) => ({ timestamp })),
    instant.map((text) => ({ date: text.slice(0, 10) })),
    fc.tuple(bound, bound).map((interval) => ({ interval })),
  )
  const some = (element, minLength = 1) => fc.array(element, { minLength, maxLength: 3 })
  const position = some(number, 2)
  const shape = (type, coordinates) => coordinates.map((coordinates) => ({ type, coordinates }))
  const simple = fc.oneof(
    shape('Point', position),
    shape('MultiPoint', some(position)),
    shape('LineString', some(position)),
    shape('MultiPolygon', some(some(some(position)))),
  )
  const place = fc.oneof(
    property,
    simple,
    some(simple).map((geometries) => ({ type: 'GeometryCollection', geometries })),
    fc.tuple(number, number, number, number).map((bbox) => ({ bbox })),
  )
  const call = (names, ...args) => fc.tuple(fc.constantFrom(...names), ...args).map((parts) => op(...parts))
  const { filter } = fc.letrec((tie) => ({
    scalar: fc.oneof(
      { maxDepth: 3 },
      fc.oneof(property, number, string, fc.boolean(), fc.bigInt({ min: 2n ** 53n, max: 2n ** 70n })),
      call(ARITHMETIC, tie('scalar'), tie('scalar')),
      call(['casei', 'accenti', 'abs'], tie('scalar')),
    ),
    array: some(fc.oneof({ maxDepth: 2 }, tie('scalar'), tie('array')), 0),
    filter: fc.oneof(
      { maxDepth: 4 },
      fc.oneof(
        call([...COMPARISONS, 'like'], tie('scalar'), tie('scalar')),
        call(['between'], tie('scalar'), tie('scalar'), tie('scalar')),
        call(['in'], tie('scalar'), some(tie('scalar'))),
        call(SPATIAL, place, place),
        call(TEMPORAL, time, time),
        call(ARRAY, property, tie('array')),
      ),
      call(['not', 'isNull'], tie('filter')),
      call(['and', 'or'], tie('filter'), tie('filter')),
    ),
  }))

  test('is unchanged by conversion from JSON to text and back', () => {
    const survives = (tree) => {
      expect(parseCql2Json(tree)).toEqual(tree)
      expect(parseCql2Text(printCql2(tree))).toEqual(tree)
    }
    fc.assert(fc.property(filter, survives), options)
  })

  test('parses, or is rejected with a reason, when a part is removed', () => {
    const isHandled = (tree, start, length) => {
      const text = printCql2(tree)
      const from = start % text.length
      try {
        return parseCql2Text(text.slice(0, from) + text.slice(from + length)) !== undefined
      } catch (error) {
        return error instanceof SwathError
      }
    }
    fc.assert(fc.property(filter, fc.nat(), fc.nat(8), isHandled), options)
  })
})
