import { type SQL, sql } from 'drizzle-orm'
import { type Expression, isBefore, isDate } from '../../../engine/cql2/index.js'
import { badRequest } from '../../../errors.js'
import { timestampSql } from './operands.js'

/** An instant is a period that ends as it starts. */
export type Period = [start: SQL, end: SQL]

/** Allen's interval relations, in one direction. `CONVERSES` names the opposite ones. */
const RELATIONS: Record<string, (a: Period, b: Period) => SQL> = {
  t_before: ([, end], [start]) => sql`${end} < ${start}`,
  t_meets: ([, end], [start]) => sql`${end} = ${start}`,
  t_overlaps: (a, b) => sql`${a[0]} < ${b[0]} and ${b[0]} < ${a[1]} and ${a[1]} < ${b[1]}`,
  t_starts: (a, b) => sql`${a[0]} = ${b[0]} and ${a[1]} < ${b[1]}`,
  t_during: (a, b) => sql`${a[0]} > ${b[0]} and ${a[1]} < ${b[1]}`,
  t_finishes: (a, b) => sql`${a[0]} > ${b[0]} and ${a[1]} = ${b[1]}`,
  t_equals: (a, b) => sql`${a[0]} = ${b[0]} and ${a[1]} = ${b[1]}`,
  t_intersects: (a, b) => sql`${a[0]} <= ${b[1]} and ${a[1]} >= ${b[0]}`,
  t_disjoint: (a, b) => sql`${a[0]} > ${b[1]} or ${a[1]} < ${b[0]}`,
}

const CONVERSES: Record<string, string> = {
  t_after: 't_before',
  t_metBy: 't_meets',
  t_overlappedBy: 't_overlaps',
  t_startedBy: 't_starts',
  t_contains: 't_during',
  t_finishedBy: 't_finishes',
}

/** The other relations compare ends with starts, which needs a date to be one instant. */
const WHOLE_DAYS = ['t_intersects', 't_disjoint', 't_before', 't_after']

export function relate(op: string, a: Period, b: Period): SQL {
  const converse = CONVERSES[op]
  return converse ? relate(converse, b, a) : sql`(${RELATIONS[op]?.(a, b)})`
}

/** `instant` compiles whatever is not a literal. */
export function periodOf(node: Expression, op: string, instant: (node: Expression) => SQL): Period {
  const [start, end] = typeof node === 'object' && 'interval' in node ? node.interval : [node, node]
  const [from, to] = [literalOf(start), literalOf(end)]
  if (from && to && isBefore(midnight(endOfDay(to)), midnight(from))) {
    throw badRequest(`Invalid filter: the interval from ${from} to ${to} ends before it starts.`)
  }
  const bound = (given: Expression, literal: string | undefined, open: SQL) =>
    given === '..' ? open : literal ? timestampSql(literal) : instant(given)
  return [
    bound(start, from, sql`'-infinity'::timestamptz`),
    bound(end, to && WHOLE_DAYS.includes(op) ? endOfDay(to) : to, sql`'infinity'::timestamptz`),
  ]
}

function literalOf(node: Expression): string | undefined {
  if (typeof node === 'string')
    return isDate(node.slice(0, 10)) && /^.{10}(T.*Z)?$/.test(node) ? node : undefined
  if (typeof node !== 'object') return undefined
  return 'date' in node ? node.date : 'timestamp' in node ? node.timestamp : undefined
}

const midnight = (time: string) => (isDate(time) ? `${time}T00:00:00Z` : time)
const endOfDay = (time: string) => (isDate(time) ? `${time}T23:59:59.999999Z` : time)
