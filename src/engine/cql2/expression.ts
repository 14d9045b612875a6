import type { Geometry } from 'geojson'

/** A CQL2 expression, in a normalized form of the standard's JSON encoding. */
export type Expression =
  | string
  | number
  | bigint
  | boolean
  | Operation
  | { property: string }
  | { timestamp: string }
  | { date: string }
  | { interval: [Expression, Expression] }
  | { bbox: number[] }
  | Geometry
  | Expression[]

export interface Operation {
  op: string
  args: Expression[]
}

export const FILTER_LIMITS = { characters: 262_144, depth: 40, terms: 5000 } as const

export const COMPARISONS = ['=', '<>', '<', '<=', '>', '>=']

const prefixed = (prefix: string, names: string) => names.split(' ').map((name) => prefix + name)

export const SPATIAL = prefixed('s_', 'contains crosses disjoint equals intersects overlaps touches within')
export const ARRAY = prefixed('a_', 'containedBy contains equals overlaps')
export const TEMPORAL = prefixed(
  't_',
  'after before contains disjoint during equals finishedBy finishes intersects meets metBy overlappedBy overlaps startedBy starts',
)
export const ARITHMETIC = ['+', '-', '*', '/', '%', 'div', '^']

const BINARY = [...COMPARISONS, ...SPATIAL, ...TEMPORAL, ...ARRAY, ...ARITHMETIC, 'like', 'in']

/** How many arguments each operator of the standard takes. `and` and `or` take any number. */
export const ARITY: ReadonlyMap<string, number> = new Map([
  ...['not', 'isNull', 'casei', 'accenti'].map((op) => [op, 1] as const),
  ...BINARY.map((op) => [op, 2] as const),
  ['between', 3],
])

const SPELLINGS: ReadonlyMap<string, string> = new Map([
  ...[...ARITY.keys(), 'and', 'or'].map((op) => [op.toLowerCase(), op] as const),
  // From drafts of the standard, which clients still send.
  ['intersects', 's_intersects'],
  ['anyinteracts', 't_intersects'],
  ['!=', '<>'],
])

/** The standard spelling of an operator. Any other name is a function name, and is returned unchanged. */
export const operatorNamed = (name: string): string => SPELLINGS.get(name.toLowerCase()) ?? name

export const countOf = (count: number): string => `${count} argument${count === 1 ? '' : 's'}`

export const operation = (op: string, ...args: Expression[]): Operation => ({ op, args })

export const isOperation = (node: Expression): node is Operation => typeof node === 'object' && 'op' in node
