import { z } from 'zod'
import {
  type Expression,
  operation,
  parseCql2Json,
  parseCql2Text,
  parseGeometry,
} from '../../../engine/cql2/index.js'
import { isJsonObject, parseWithBigInts } from '../../../engine/exact-json.js'
import { badRequest } from '../../../errors.js'
import type { Criteria } from '../search/conditions.js'
import { CRITERIA } from './parameters.js'

export const CriteriaSchema = z.object(CRITERIA)

type Parameters = z.infer<typeof CriteriaSchema>

/** The filter, the query and the free text all become one CQL2 expression. */
export function criteriaOf(parameters: Parameters, ofScope?: Expression): Criteria {
  const { ids, bbox, intersects, datetime, query, q } = parameters
  if (bbox && intersects) throw badRequest('Give either bbox or intersects, not both.')
  const filters = [...fromFilter(parameters), ...fromQuery(query ?? {}), ...(q ? [fromFreeText(q)] : [])]
  if (ofScope) filters.push(ofScope)
  return {
    ids,
    bbox,
    intersects: intersects && parseGeometry(intersects),
    time: datetime,
    filter: filters.length > 0 ? { op: 'and', args: filters } : undefined,
  }
}

function fromFilter({ filter, 'filter-lang': language }: Parameters): Expression[] {
  if (filter === undefined) return []
  if (typeof filter !== 'string') {
    if (language === 'cql2-text') throw badRequest('The filter is JSON, but filter-lang says cql2-text.')
    return [parseCql2Json(filter)]
  }
  const isJson = language ? language === 'cql2-json' : filter.trimStart().startsWith('{')
  return [isJson ? parseCql2Json(parseWithBigInts(filter)) : parseCql2Text(filter)]
}

const escaped = (text: string) => text.replace(/[\\%_]/g, '\\$&')

const COMPARISONS = { eq: '=', neq: '<>', ne: '<>', lt: '<', lte: '<=', gt: '>', gte: '>=', in: 'in' }
const PATTERNS = { startsWith: ['', '%'], endsWith: ['%', ''], contains: ['%', '%'] }

function fromQuery(query: Record<string, unknown>): Expression[] {
  const conditions = Object.entries(query).flatMap(([property, tests]) => {
    if (!isJsonObject(tests))
      throw badRequest(`Invalid query for "${property}": expected an object such as {"eq": 1}.`)
    return Object.entries(tests).map(([name, value]) => condition({ property }, name, value))
  })
  // Use the parser, so its validation and limits apply.
  return conditions.length > 0 ? [parseCql2Json({ op: 'and', args: conditions })] : []
}

function condition(target: { property: string }, name: string, value: unknown): unknown {
  const op = Object.hasOwn(COMPARISONS, name) && COMPARISONS[name as keyof typeof COMPARISONS]
  if (value === null && op === '=') return operation('isNull', target)
  if (value === null && op === '<>') return operation('not', operation('isNull', target))
  if (op === 'in') return { op: 'or', args: [op, 'a_overlaps'].map((op) => ({ op, args: [target, value] })) }
  if (op) return { op: 'or', args: readingsOf(value).map((reading) => ({ op, args: [target, reading] })) }
  if (!Object.hasOwn(PATTERNS, name)) {
    const known = Object.keys({ ...COMPARISONS, ...PATTERNS }).join(', ')
    throw badRequest(`Invalid query for "${target.property}": expected one of ${known}, found "${name}".`)
  }
  if (typeof value !== 'string')
    throw badRequest(`Invalid query for "${target.property}": ${name} takes a string.`)
  const [before, after] = PATTERNS[name as keyof typeof PATTERNS]
  const within = operation('like', target, before + escaped(value) + after)
  return name === 'contains' ? operation('or', within, operation('a_contains', target, [value])) : within
}

/** Clients send the `10` of `eo:cloud_cover<10` as a string. */
const readingsOf = (value: unknown): unknown[] =>
  typeof value === 'string' && /^-?\d{1,15}(\.\d+)?$/.test(value) ? [value, Number(value)] : [value]

function fromFreeText(terms: string[]): Expression {
  const folded = (text: Expression) => operation('accenti', operation('casei', text))
  const patterns = terms.map((term) => folded(`%${escaped(term.replace(/^"(.*)"$/, '$1'))}%`))
  return {
    op: 'or',
    args: patterns.map((pattern) => operation('like', folded({ property: 'swath:text' }), pattern)),
  }
}
