import { badRequest } from '../../../errors.js'
import { CONSTANTS, OPERATIONS, WHOLE_ARRAY_FUNCTIONS } from './functions.js'

/** A band is counted from 0. An operator is a call of its numpy function. */
export type Formula = { value: number } | { band: number } | { call: string; args: Formula[] }

export const MAX_FORMULA_LENGTH = 2000
const MAX_DEPTH = 50

const TOKEN =
  /0[xX][\da-fA-F]+|0[bB][01]+|(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|[A-Za-z_][\w.]*|\*\*|\/\/|<<|>>|[<>=!]=|\S/gu

/** Python's operator precedence, lowest first. */
const LEVELS: ReadonlyMap<string, string>[] = [
  {
    '<': 'less',
    '<=': 'less_equal',
    '>': 'greater',
    '>=': 'greater_equal',
    '==': 'equal',
    '!=': 'not_equal',
  },
  { '|': 'bitwise_or' },
  { '^': 'bitwise_xor' },
  { '&': 'bitwise_and' },
  { '<<': 'left_shift', '>>': 'right_shift' },
  { '+': 'add', '-': 'subtract' },
  { '*': 'multiply', '/': 'divide', '//': 'floor_divide', '%': 'mod' },
].map((operators) => new Map(Object.entries(operators)))

export function parseFormula(text: string): Formula {
  if (text.length > MAX_FORMULA_LENGTH)
    throw badRequest(`is longer than the limit of ${MAX_FORMULA_LENGTH} characters`)
  const tokens = [...text.matchAll(TOKEN)]
  let at = 0
  let depth = 0

  const peek = () => tokens[at]?.[0] ?? ''
  const take = (token: string) => peek() === token && ++at > 0
  const syntaxError = (what: string, token = at) =>
    badRequest(`${what} at character ${(tokens[token]?.index ?? text.length) + 1}`)
  const unexpected = (wanted: string) =>
    syntaxError(`expected ${wanted} but found ${peek() ? `"${peek()}"` : 'the end'}`)
  function expect(token: string): void {
    if (!take(token)) throw unexpected(`"${token}"`)
  }

  function operation(level = 0): Formula {
    const operators = LEVELS[level]
    if (!operators) return signed()
    let left = operation(level + 1)
    for (let count = 0, call = operators.get(peek()); call; count++, call = operators.get(peek())) {
      if (level === 0 && count > 0)
        throw syntaxError('comparisons cannot be chained; write (a < b) & (b < c)')
      at++
      left = { call, args: [left, operation(level + 1)] }
    }
    return left
  }

  function signed(): Formula {
    if (++depth > MAX_DEPTH) throw syntaxError(`is nested deeper than the limit of ${MAX_DEPTH} levels`)
    const call = take('-') ? 'negative' : take('~') ? 'invert' : undefined
    const formula = call ? { call, args: [signed()] } : take('+') ? signed() : power()
    depth--
    return formula
  }

  function power(): Formula {
    const base = operand()
    return take('**') ? { call: 'power', args: [base, signed()] } : base
  }

  function operand(): Formula {
    if (take('(')) {
      const inner = operation()
      expect(')')
      return inner
    }
    if (/^\.?\d/.test(peek())) return { value: Number(tokens[at++]![0]) }
    if (!/^[A-Za-z_]/.test(peek())) throw unexpected('a band, a number or a function')
    const name = tokens[at++]![0].replace(/^(np|numpy)\.(fft\.)?/, '')
    if (/^b[1-9]\d{0,3}$/i.test(name)) return { band: Number(name.slice(1)) - 1 }
    const value = CONSTANTS.get(name)
    return value === undefined ? call(name, at - 1) : { value }
  }

  function call(name: string, token: number): Formula {
    if (WHOLE_ARRAY_FUNCTIONS.test(name))
      throw syntaxError(`${name} works on whole images, not on a pixel,`, token)
    const arity = OPERATIONS.get(name)?.arity
    if (!arity) throw syntaxError(`"${name}" is not a band (b1, b2, ...) or a known function,`, token)
    expect('(')
    const args = [operation()]
    while (take(',')) args.push(operation())
    expect(')')
    if (args.length !== arity)
      throw syntaxError(`${name} takes ${arity} argument(s), not ${args.length},`, token)
    return { call: name, args }
  }

  const formula = operation()
  if (peek()) throw unexpected('an operator')
  return formula
}

/** The bands that a formula reads. */
export const bandsIn = (formula: Formula): number[] =>
  'band' in formula ? [formula.band] : 'args' in formula ? formula.args.flatMap(bandsIn) : []
