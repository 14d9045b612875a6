import { type SQL, sql } from 'drizzle-orm'
import type { Kind } from './operands.js'

interface Definition {
  takes: Kind[]
  returns: Kind
  toSql: (...args: SQL[]) => SQL
}

const unary = (takes: Kind, returns: Kind, toSql: (x: SQL) => SQL) => ({ takes: [takes], returns, toSql })

const arithmetic = (toSql: (a: SQL, b: SQL) => SQL): Definition => ({
  takes: ['number', 'number'],
  returns: 'number',
  toSql,
})

/** The standard's operators that give a value. Dividing by zero gives NULL, not an error. */
export const OPERATORS: ReadonlyMap<string, Definition> = new Map([
  ['+', arithmetic((a, b) => sql`${a} + ${b}`)],
  ['-', arithmetic((a, b) => sql`${a} - ${b}`)],
  ['*', arithmetic((a, b) => sql`${a} * ${b}`)],
  ['/', arithmetic((a, b) => sql`${a} / nullif(${b}, 0)`)],
  ['%', arithmetic((a, b) => sql`mod(${a}, nullif(${b}, 0))`)],
  ['div', arithmetic((a, b) => sql`div(${a}, nullif(${b}, 0))`)],
  ['^', arithmetic((a, b) => sql`cql2_power(${a}, ${b})`)],
  ['casei', unary('string', 'string', (x) => sql`cql2_casei(${x})`)],
  ['accenti', unary('string', 'string', (x) => sql`cql2_accenti(${x})`)],
])

const described = (description: string, definition: Definition) => ({ ...definition, description })

/** Our own functions, which /functions lists. */
export const FUNCTIONS: ReadonlyMap<string, Definition & { description: string }> = new Map([
  [
    'lower',
    described(
      'In lower case',
      unary('string', 'string', (x) => sql`lower(${x} collate "default")`),
    ),
  ],
  [
    'upper',
    described(
      'In upper case',
      unary('string', 'string', (x) => sql`upper(${x} collate "default")`),
    ),
  ],
  [
    'length',
    described(
      'The number of characters',
      unary('string', 'number', (x) => sql`length(${x})::numeric`),
    ),
  ],
  [
    'abs',
    described(
      'The absolute value',
      unary('number', 'number', (x) => sql`abs(${x})`),
    ),
  ],
  [
    'round',
    described(
      'The nearest integer, halves away from zero',
      unary('number', 'number', (x) => sql`round(${x})`),
    ),
  ],
  [
    'floor',
    described(
      'Rounded down',
      unary('number', 'number', (x) => sql`floor(${x})`),
    ),
  ],
  [
    'ceil',
    described(
      'Rounded up',
      unary('number', 'number', (x) => sql`ceil(${x})`),
    ),
  ],
  ['year', described('The year, in UTC', datePart('year'))],
  ['month', described('The month from 1 to 12, in UTC', datePart('month'))],
])

function datePart(part: 'year' | 'month'): Definition {
  return unary('timestamp', 'number', (x) => sql`extract(${sql.raw(part)} from ${x} at time zone 'UTC')`)
}
