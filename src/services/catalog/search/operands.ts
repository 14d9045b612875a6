import { type SQL, sql } from 'drizzle-orm'
import { isDate, parseTimestamp } from '../../../engine/cql2/index.js'
import { badRequest } from '../../../errors.js'

export type Kind = 'number' | 'string' | 'boolean' | 'timestamp' | 'geometry' | 'array'

/** A part of a filter, as SQL. A property has the kind `json`, because its type can differ in each row. */
export interface Operand {
  kind: Kind | 'json'
  sql: SQL
  /** Set for a string literal, which may later be interpreted as a time. */
  text?: string
  /** Set for a column that is never NULL. */
  required?: boolean
  /** A column that already holds the property as a number. */
  number?: SQL
  /** The original property, if a column replaces it even when it is null. */
  json?: SQL
  /** Replaces `=` with a string, for a property whose values have several spellings. */
  equals?(text: string): SQL
}

/** Maps the names in a filter or a sort to the columns of one table. */
export interface PropertyMap {
  property(name: string): Operand
  /** The time that a row covers. */
  period: [start: SQL, end: SQL]
}

const READERS = {
  number: sql`cql2_number`,
  string: sql`cql2_string`,
  boolean: sql`cql2_boolean`,
  timestamp: sql`cql2_timestamp`,
  array: sql`cql2_array`,
}

export const timestampSql = (text: string): SQL =>
  sql`${isDate(text) ? `${text}T00:00:00Z` : text}::timestamptz`

/** The operand as a value of one kind, NULL in the rows where it is of another. */
function cast(kind: Kind, operand: Operand): SQL | undefined {
  if (kind === 'number' && operand.number) return operand.number
  if (operand.kind === 'json' && kind !== 'geometry')
    return bytewise(kind, sql`${READERS[kind]}(${operand.sql})`)
  if (operand.kind === kind) return bytewise(kind, operand.sql)
  if (kind !== 'timestamp' || operand.text === undefined) return undefined
  const time = isDate(operand.text) ? operand.text : parseTimestamp(operand.text)
  return time === undefined ? undefined : timestampSql(time)
}

/** Strings compare by code point, whatever the database's locale. */
const bytewise = (kind: Kind, value: SQL) => (kind === 'string' ? sql`(${value} collate "C")` : value)

export function requireKind(kind: Kind, operand: Operand, op: string): SQL {
  const value = cast(kind, operand)
  if (value) return value
  const found = operand.kind === 'json' ? 'a property other than "geometry"' : article(operand.kind)
  throw badRequest(`Invalid filter: "${op}" expected ${article(kind)}, found ${found}.`)
}

const article = (kind: Kind) => `${kind === 'array' ? 'an' : 'a'} ${kind}`

/** A member of a JSON object. A dotted name is a key if there is one, and otherwise a path. */
export function member(object: SQL, name: string): Operand {
  const direct = sql`(${object} -> ${name}::text)`
  if (!name.includes('.')) return { kind: 'json', sql: direct }
  return { kind: 'json', sql: sql`coalesce(${direct}, ${object} #> ${sql.param(name.split('.'))}::text[])` }
}

export const commas = (parts: SQL[]): SQL => sql.join(parts, sql`, `)
