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

const described = (description: string, ...definition: Parameters<typeof unary>) => ({
  ...unary(...definition),
  description,
})

const datePart = (part: string) => (x: SQL) => sql`extract(${sql.raw(part)} from ${x} at time zone 'UTC')`

/** Our own functions, which /functions lists. */
export const FUNCTIONS: ReadonlyMap<string, Definition & { description: string }> = new Map([
  ['lower', described('In lower case', 'string', 'string', (x) => sql`lower(${x} collate "default")`)],
  ['upper', described('In upper case', 'string', 'string', (x) => sql`upper(${x} collate "default")`)],
  ['length', described('The number of characters', 'string', 'number', (x) => sql`length(${x})::numeric`)],
  ['abs', described('The absolute value', 'number', 'number', (x) => sql`abs(${x})`)],
  [
    'round',
    described('The nearest integer, halves away from zero', 'number', 'number', (x) => sql`round(${x})`),
  ],
  ['floor', described('Rounded down', 'number', 'number', (x) => sql`floor(${x})`)],
  ['ceil', described('Rounded up', 'number', 'number', (x) => sql`ceil(${x})`)],
  ['year', described('The year, in UTC', 'timestamp', 'number', datePart('year'))],
  ['month', described('The month from 1 to 12, in UTC', 'timestamp', 'number', datePart('month'))],
])
