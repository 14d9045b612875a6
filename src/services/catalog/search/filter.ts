import { type SQL, sql } from 'drizzle-orm'
import {
  ARRAY,
  COMPARISONS,
  countOf,
  type Expression,
  isOperation,
  type Operation,
  SPATIAL,
  TEMPORAL,
} from '../../../engine/cql2/index.js'
import { badRequest } from '../../../errors.js'
import { GeometryBudget } from '../geometry-budget.js'
import { bboxGeometry, geometrySql } from '../spatial.js'
import { FUNCTIONS, OPERATORS } from './functions.js'
import { commas, type Kind, type Operand, type PropertyMap, requireKind, timestampSql } from './operands.js'
import { periodOf, relate } from './temporal.js'

const SCALARS: Kind[] = ['number', 'timestamp', 'string', 'boolean']

/**
 * A filter as a SQL condition. Values and property names are parameters; only operators from our own
 * lists become SQL text. A missing value, or one of the wrong kind, makes its predicate unknown.
 */
export function filterSql(filter: Expression, propertyMap: PropertyMap): SQL {
  const budget = new GeometryBudget()

  function compile(node: Expression): Operand {
    if (typeof node === 'string') return { kind: 'string', sql: sql`${node}::text`, text: node }
    if (typeof node === 'boolean') return { kind: 'boolean', sql: node ? sql`true` : sql`false` }
    if (typeof node !== 'object') return { kind: 'number', sql: sql`${String(node)}::numeric` }
    if (Array.isArray(node)) {
      return { kind: 'array', sql: sql`to_jsonb(array[${commas(node.map(element))}]::jsonb[])` }
    }
    if ('op' in node) {
      const condition = predicate(node)
      return condition ? { kind: 'boolean', sql: sql`(${condition})` } : call(node)
    }
    if ('property' in node) return propertyMap.property(node.property)
    if ('date' in node) return { kind: 'timestamp', sql: timestampSql(node.date) }
    if ('timestamp' in node) return { kind: 'timestamp', sql: timestampSql(node.timestamp) }
    if ('interval' in node)
      throw invalid('an interval is allowed only in a temporal function such as T_INTERSECTS')
    return { kind: 'geometry', sql: geometrySql('type' in node ? node : bboxGeometry(node.bbox), budget) }
  }

  function element(node: Expression): SQL {
    if (typeof node === 'object' && 'date' in node) return element(node.date)
    if (typeof node === 'object' && 'timestamp' in node) return element(node.timestamp)
    const operand = compile(node)
    // Array operators repeat their operands, so predicates nested in them would double at each level.
    if (isOperation(node) && operand.kind === 'boolean') throw invalid('an array cannot contain a predicate')
    return sql`to_jsonb(${operand.sql})`
  }

  function predicate({ op, args }: Operation): SQL | undefined {
    const all = (kind: Kind) => args.map((arg) => requireKind(kind, compile(arg), op))
    const [first, second] = args as [Expression, Expression]

    if (op === 'and' || op === 'or') return sql.join(all('boolean'), sql.raw(` ${op} `))
    if (op === 'not') return sql`not ${all('boolean')[0]}`
    if (op === 'isNull') return isNull(compile(first))
    if (op === 'like') return like(all('string'), second)
    if (op === 'in') return isIn(compile(first), (second as Expression[]).map(compile))
    if (op === 'between')
      return compare(op, args.map(compile), ([x, a, b]) => sql`${x} between ${a} and ${b}`)
    if (COMPARISONS.includes(op)) return compare(op, args.map(compile), (both) => sql.join(both, sql.raw(op)))
    if (SPATIAL.includes(op)) return sql`${sql.raw(`st_${op.slice(2)}`)}(${commas(all('geometry'))})`
    if (ARRAY.includes(op)) return compareSets(op, all('array'))
    if (TEMPORAL.includes(op)) return relate(op, period(first, op), period(second, op))
    return undefined
  }

  function period(node: Expression, op: string) {
    // As with the datetime parameter, an item is found at any time between its start and its end.
    const isDatetime = typeof node === 'object' && 'property' in node && node.property === 'datetime'
    if (isDatetime && (op === 't_intersects' || op === 't_disjoint')) return propertyMap.period
    return periodOf(node, op, (instant) => requireKind('timestamp', compile(instant), op))
  }

  function call({ op, args }: Operation): Operand {
    const definition = OPERATORS.get(op) ?? FUNCTIONS.get(op.toLowerCase())
    if (!definition)
      throw invalid(`unknown function "${op}", expected one of ${[...FUNCTIONS.keys()].join(', ')}`)
    const { takes, returns, toSql } = definition
    if (args.length !== takes.length) throw invalid(`expected ${countOf(takes.length)} for "${op}"`)
    const values = takes.map((kind, i) => requireKind(kind, compile(args[i] as Expression), op))
    return { kind: returns, sql: sql`(${toSql(...values)})` }
  }

  return requireKind('boolean', compile(filter), 'filter')
}

function compare(op: string, operands: Operand[], test: (values: SQL[]) => SQL): SQL {
  const equals = operands.find((operand) => operand.equals)?.equals
  const texts = operands.flatMap(({ text }) => text ?? [])
  if (equals && texts.length === operands.length - 1 && ['=', '<>', 'in'].includes(op)) {
    return sql`${sql.raw(op === '<>' ? 'not' : '')} (${sql.join(texts.map(equals), sql` or `)})`
  }
  const known = operands.filter(({ kind }) => kind !== 'json').map(({ kind }) => kind as Kind)
  const kind = known.includes('timestamp') ? 'timestamp' : known[0]
  if (kind && !SCALARS.includes(kind)) throw invalid(`"${op}" compares numbers, strings, booleans and times`)
  const testAs = (one: Kind) => test(operands.map((operand) => requireKind(one, operand, op)))
  // Two properties are compared as the first kind that they both have.
  return kind ? testAs(kind) : sql`coalesce(${commas(SCALARS.map(testAs))})`
}

function isIn(value: Operand, options: Operand[]): SQL {
  const test = ([first, ...rest]: SQL[]) => sql`${first} in (${commas(rest)})`
  if (options.length === 0) return sql`false`
  if (value.kind !== 'json') return compare('in', [value, ...options], test)
  const tests = [...new Set(options.map(({ kind }) => kind))].map((kind) =>
    compare('in', [value, ...options.filter((option) => option.kind === kind)], test),
  )
  // A value has one kind, so the other kinds' tests are unknown and must not decide a NOT IN.
  return tests.length === 1 ? commas(tests) : sql`greatest(${commas(tests)})`
}

function isNull(operand: Operand): SQL {
  const json = operand.kind === 'json' ? operand.sql : operand.json
  return json ? sql`coalesce(${json}, 'null') = 'null'` : sql`${operand.sql} is null`
}

function like([value, pattern]: SQL[], given: Expression): SQL {
  // PostgreSQL fails on a pattern that ends in an incomplete escape.
  if (typeof given !== 'string') {
    return sql`case when right(replace(${pattern}, chr(92) || chr(92), ''), 1) <> chr(92) then ${value} like ${pattern} end`
  }
  if (given.replaceAll('\\\\', '').endsWith('\\')) throw invalid('a LIKE pattern cannot end in a backslash')
  return sql`${value} like ${pattern}`
}

function compareSets(op: string, [a, b]: SQL[]): SQL {
  if (op === 'a_contains') return sql`${a} @> ${b}`
  if (op === 'a_containedBy') return sql`${a} <@ ${b}`
  if (op === 'a_equals') return sql`${a} @> ${b} and ${a} <@ ${b}`
  return sql`case when ${a} is not null and ${b} is not null then exists (
    select from jsonb_array_elements(${a}) as a (x), jsonb_array_elements(${b}) as b (y) where x = y) end`
}

const invalid = (reason: string) => badRequest(`Invalid filter: ${reason}.`)
