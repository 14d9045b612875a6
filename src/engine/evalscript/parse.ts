import { type AnyNode, type Node, parse, type ReturnStatement } from 'acorn'
import { analyze, type Reference } from 'eslint-scope'
import type { Program } from 'estree'
import { LRUCache } from 'lru-cache'
import { messageOf } from '../../errors.js'
import { errorAt, type Position, scriptError } from './errors.js'

export type Place = Position & { offset: number }

/** A `throw` of something that may carry no stack trace. */
export interface ThrowSite {
  statement: Position
  argument: Place
}

/** The results of analysing a script without running it. */
export interface ParsedScript {
  source: string
  /** It has no `setup`: its top level is the body of `evaluatePixel`, and bands are variables. */
  simple: boolean
  /** Undeclared names that it reads before any assignment: built-ins, helpers, bands and typos. */
  reads: string[]
  /** Undeclared names that it assigns to. */
  assigns: string[]
  /** The length of the longest array literal that its top level returns. */
  longestReturn: number
  throws: ThrowSite[]
  /** Around the parentheses of each call of `eval`. Empty unless the script is allowed to use `eval`. */
  evals: { start: Place; end: Place }[]
  /** Capitalised words in its strings, which `eval` may read as bands. */
  quoted: string[]
}

/** Maps and jobs parse the same script thousands of times. */
const PARSED = new LRUCache<string, ParsedScript>({
  maxSize: 4 << 20,
  sizeCalculation: ({ source }) => 1024 + source.length,
  memoMethod: (source: string) => inspect(source),
})

export function parseScript(source: string): ParsedScript {
  try {
    return PARSED.memo(source)
  } catch (error) {
    if (error instanceof RangeError) throw scriptError('The evalscript is nested too deeply.')
    if (!(error instanceof SyntaxError)) throw error
    const { line, column } = (error as SyntaxError & { loc: Position }).loc
    const reason = messageOf(error).replace(/ \(\d+:\d+\)$/, '')
    throw errorAt(`SyntaxError: ${reason}`, { line, column: column + 1 })
  }
}

function inspect(source: string): ParsedScript {
  const options = { ecmaVersion: 2023, allowReturnOutsideFunction: true, allowHashBang: false } as const
  const program = parse(source, { ...options, locations: true, ranges: true })

  const returns: ReturnStatement[] = []
  const throws: ThrowSite[] = []
  const nodes: AnyNode[] = []
  walk(program, true, (node, topLevel) => {
    nodes.push(node)
    if (node.type === 'ImportExpression') throw errorAt('An evalscript cannot import modules.', startOf(node))
    if (node.type === 'ReturnStatement' && topLevel) returns.push(node)
    if (node.type === 'ThrowStatement' && node.argument.type !== 'NewExpression') {
      throws.push({ statement: startOf(node), argument: placeOf(node.argument, 'start') })
    }
  })

  const scopes = analyze(program as Program, { ecmaVersion: 2022, nodejsScope: true, ignoreEval: true })
  const undeclared = new Map<string, Reference[]>()
  for (const reference of scopes.globalScope!.through) {
    const { name } = reference.identifier
    if (!undeclared.has(name)) undeclared.set(name, [])
    undeclared.get(name)!.push(reference as Reference)
  }
  const namesWhere = (test: (references: Reference[]) => boolean) =>
    [...undeclared].filter(([, references]) => test(references)).map(([name]) => name)
  const assigns = namesWhere((references) => references.some((reference) => reference.isWrite()))

  const hasSetup = scopes.globalScope!.childScopes[0]!.set.has('setup') || assigns.includes('setup')
  if (!hasSetup && returns.length === 0) {
    throw scriptError('An evalscript needs either setup and evaluatePixel functions, or a top-level return.')
  }
  const lengthOf = ({ argument }: ReturnStatement) =>
    argument?.type === 'ArrayExpression' ? argument.elements.length : 0
  return {
    source,
    simple: returns.length > 0,
    reads: namesWhere(isReadFirst),
    assigns,
    longestReturn: returns.reduce((most, statement) => Math.max(most, lengthOf(statement)), 0),
    throws,
    ...evalsIn(nodes),
  }
}

/** A script gets `eval` only if it does nothing but call it, so that all evaluated text is checked. */
function evalsIn(nodes: AnyNode[]): Pick<ParsedScript, 'evals' | 'quoted'> {
  const isEval = (node: AnyNode) => node.type === 'Identifier' && node.name === 'eval'
  const calls = nodes
    .filter((node) => node.type === 'CallExpression')
    .filter(({ callee, start, optional }) => isEval(callee) && start === callee.start && !optional)
  const isUnsafeUse = (node: AnyNode) =>
    node.type === 'WithStatement' || (node.type === 'Identifier' && node.name.startsWith('$swath'))
  if (calls.length === 0 || nodes.filter(isEval).length > calls.length || nodes.some(isUnsafeUse)) {
    return { evals: [], quoted: [] }
  }
  const texts = nodes.map((node) => {
    if (node.type === 'TemplateElement') return node.value.raw
    return node.type === 'Literal' && typeof node.value === 'string' ? node.value : ''
  })
  return {
    evals: calls.map((call) => ({ start: placeOf(call.callee, 'end'), end: placeOf(call, 'end') })),
    quoted: [...new Set(texts.join(' ').match(/\b([A-Z]\w*|dataMask)\b/g))],
  }
}

/** True of `B04` in `B04 = 2 * B04`, and false of `red` in `red = B04; return [red]`. */
function isReadFirst(references: Reference[]): boolean {
  const write = references.find((reference) => reference.isWrite())
  const assigned = write ? (write.writeExpr ?? write.identifier).range![1] : Number.POSITIVE_INFINITY
  return references.some((reference) => reference.isRead() && reference.identifier.range![0] < assigned)
}

const startOf = ({ loc }: Node): Position => ({ line: loc!.start.line, column: loc!.start.column + 1 })

function placeOf(node: Node, side: 'start' | 'end'): Place {
  const { line, column } = node.loc![side]
  return { line, column: column + 1, offset: node[side] }
}

function walk(node: AnyNode, topLevel: boolean, visit: (node: AnyNode, topLevel: boolean) => void): void {
  visit(node, topLevel)
  const inside = topLevel && !node.type.includes('Function')
  for (const value of Object.values(node)) {
    for (const child of Array.isArray(value) ? value : [value]) {
      if (typeof child?.type === 'string') walk(child, inside, visit)
    }
  }
}
