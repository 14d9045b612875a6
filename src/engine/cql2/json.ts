import type { Geometry } from 'geojson'
import { badRequest } from '../../errors.js'
import { ARITY, countOf, type Expression, FILTER_LIMITS, operatorNamed } from './expression.js'
import { isDate, parseBound, parseTimestamp } from './instants.js'
import { NESTING } from './wkt.js'

type Members = Record<string, unknown>

/** Validates and normalizes parsed CQL2 JSON. Errors include the path of the invalid part. */
export function parseCql2Json(filter: unknown): Expression {
  let terms = 0

  function read(value: unknown, path: string, depth: number): Expression {
    if (depth > FILTER_LIMITS.depth) {
      throw badRequest(`The filter is nested deeper than the limit of ${FILTER_LIMITS.depth}.`)
    }
    if (++terms > FILTER_LIMITS.terms) {
      throw badRequest(`The filter has more than the limit of ${FILTER_LIMITS.terms} terms.`)
    }
    if (typeof value === 'string' || typeof value === 'boolean' || typeof value === 'bigint') return value
    if (typeof value === 'number' && Number.isFinite(value)) return value
    if (typeof value !== 'object' || value === null) throw expected(path, 'an expression')
    const all = (list: unknown[], at: string) => list.map((part, i) => read(part, `${at}[${i}]`, depth + 1))
    if (Array.isArray(value)) return all(value, path)

    const node = value as Members
    if ('op' in node) {
      const { op, args } = operands(node, path)
      return { op, args: all(args, `${path}.args`) }
    }
    if (!('interval' in node)) return leaf(node, path)
    const at = `${path}.interval`
    if (!Array.isArray(node.interval) || node.interval.length !== 2) throw expected(at, 'a start and an end')
    const [start, end] = all(node.interval, at).map((bound, i) => {
      const parsed = typeof bound === 'string' ? parseBound(bound) : bound
      if (parsed === undefined) throw expected(`${at}[${i}]`, 'a date, a timestamp or ".."')
      return parsed
    })
    return { interval: [start!, end!] }
  }

  return read(filter, 'filter', 0)
}

function operands(node: Members, path: string): { op: string; args: unknown[] } {
  if (typeof node.op !== 'string' || !node.op) throw expected(`${path}.op`, "an operator's name")
  const op = operatorNamed(node.op)
  // In drafts of the standard, the argument of IS NULL is not in a list, and the bounds of BETWEEN are in a nested
  // list.
  const given = op === 'isNull' && !Array.isArray(node.args) ? [node.args] : node.args
  if (!Array.isArray(given)) throw expected(`${path}.args`, 'a list of arguments')
  const args = op === 'between' ? given.flat() : given

  const count = ARITY.get(op) ?? args.length
  if (args.length !== count) throw expected(`${path}.args`, `${countOf(count)} for "${op}"`)
  if ((op === 'and' || op === 'or') && count === 0) throw expected(`${path}.args`, `arguments for "${op}"`)
  if (op === 'in' && !Array.isArray(args[1])) throw expected(`${path}.args[1]`, 'a list of values')
  return { op, args }
}

function leaf(node: Members, path: string): Expression {
  const { property, date, bbox } = node
  if ('property' in node) {
    if (typeof property === 'string' && property) return { property }
    throw expected(`${path}.property`, 'a name')
  }
  if ('date' in node) {
    if (typeof date === 'string' && isDate(date)) return { date }
    throw expected(`${path}.date`, 'a date such as "2024-01-31"')
  }
  if ('timestamp' in node) {
    const timestamp = typeof node.timestamp === 'string' && parseTimestamp(node.timestamp)
    if (timestamp) return { timestamp }
    throw expected(`${path}.timestamp`, 'a time such as "2024-01-31T12:00:00Z"')
  }
  if ('type' in node) return geometry(node, path)
  if (!('bbox' in node)) throw expected(path, 'an operation, a property or a literal')
  if (isNumbers(bbox) && (bbox.length === 4 || bbox.length === 6)) return { bbox }
  throw expected(`${path}.bbox`, 'four or six numbers')
}

/** Checks the shape of a GeoJSON geometry, and drops its other members. */
export const parseGeometry = (value: unknown): Geometry => geometry((value ?? {}) as Members, 'geometry')

function geometry(node: Members, path: string): Geometry {
  if (node.type !== 'GeometryCollection') return simpleGeometry(node, path)
  if (!Array.isArray(node.geometries)) throw expected(`${path}.geometries`, 'a list of geometries')
  const geometries = node.geometries.map((part, i) => simpleGeometry(part ?? {}, `${path}.geometries[${i}]`))
  return { type: 'GeometryCollection', geometries }
}

function simpleGeometry({ type, coordinates }: Members, path: string): Geometry {
  if (typeof type !== 'string' || !Object.hasOwn(NESTING, type)) {
    throw expected(`${path}.type`, 'a type of point, line or polygon')
  }
  const nests = (part: unknown, depth: number): boolean =>
    depth === 0
      ? isNumbers(part) && part.length >= 2
      : Array.isArray(part) && part.every((inner) => nests(inner, depth - 1))
  if (nests(coordinates, NESTING[type as keyof typeof NESTING])) return { type, coordinates } as Geometry
  throw expected(`${path}.coordinates`, `the positions of a ${type}`)
}

const isNumbers = (value: unknown): value is number[] => Array.isArray(value) && value.every(Number.isFinite)

const expected = (path: string, what: string) =>
  badRequest(`Invalid ${path}: expected ${what}.`, { details: { path } })
