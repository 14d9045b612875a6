import { badRequest } from '../../errors.js'
import {
  ARITY,
  ARRAY,
  COMPARISONS,
  countOf,
  type Expression,
  FILTER_LIMITS,
  operation,
  operatorNamed,
} from './expression.js'
import { isDate, parseBound, parseTimestamp } from './instants.js'
import { parseCql2Json } from './json.js'
import { faultAt, type Token, Tokens } from './tokens.js'
import { atGeometry, readCoordinate, readGeometry } from './wkt.js'

/** These words must be in double quotes to be used as property names. */
export const KEYWORDS = new Set('and or not like between in is null div true false'.split(' '))

export function parseCql2Text(source: string): Expression {
  if (source.length > FILTER_LIMITS.characters) {
    throw badRequest(`The filter is longer than the limit of ${FILTER_LIMITS.characters} characters.`)
  }
  // A chain such as 1+1+1 makes the tree deeper without nesting in the text, so the tree's depth is checked too.
  return parseCql2Json(new Parser(new Tokens(source)).filter())
}

/** Text, or JSON that has been parsed. */
export const parseCql2 = (filter: unknown): Expression =>
  typeof filter === 'string' ? parseCql2Text(filter) : parseCql2Json(filter)

/** A recursive descent parser. Its methods go from the lowest precedence to the highest. */
class Parser {
  readonly #tokens: Tokens
  #depth = 0
  /** At this token, `(x)` is an array with one element, not a value in parentheses. */
  #arrayStart: Token | undefined

  constructor(tokens: Tokens) {
    this.#tokens = tokens
  }

  filter(): Expression {
    const filter = this.#or()
    if (this.#tokens.peek().kind !== 'end') throw this.#tokens.expected('an operator or the end')
    return filter
  }

  #nested<T>(parse: () => T): T {
    if (++this.#depth > FILTER_LIMITS.depth) {
      throw faultAt(this.#tokens.peek().offset, `nested deeper than the limit of ${FILTER_LIMITS.depth}`)
    }
    const result = parse()
    this.#depth--
    return result
  }

  #or(): Expression {
    return this.#joined('or', () => this.#joined('and', () => this.#not()))
  }

  #joined(op: string, operand: () => Expression): Expression {
    const args = [operand()]
    while (this.#tokens.accept(op)) args.push(operand())
    return args.length === 1 ? args[0]! : { op, args }
  }

  #not(): Expression {
    return this.#tokens.accept('not') ? this.#nested(() => operation('not', this.#not())) : this.#predicate()
  }

  #predicate(): Expression {
    const tokens = this.#tokens
    const left = this.#sum()
    const comparison = tokens.accept(...COMPARISONS, '!=')
    if (comparison) return operation(comparison, left, this.#sum())

    const is = tokens.accept('is')
    const negated = tokens.accept('not')
    if (is) tokens.expect('null')
    const test = is ? operation('isNull', left) : this.#membership(left)
    if (!test && negated) throw tokens.expected('LIKE, BETWEEN or IN')
    if (!test) return left
    return negated ? operation('not', test) : test
  }

  #membership(left: Expression): Expression | undefined {
    const tokens = this.#tokens
    if (tokens.accept('like')) return operation('like', left, this.#sum())
    if (tokens.accept('in')) return operation('in', left, this.#list(false))
    if (!tokens.accept('between')) return undefined
    const low = this.#sum()
    tokens.expect('and')
    return operation('between', left, low, this.#sum())
  }

  #sum(): Expression {
    const power = () => this.#chain(['^'], () => this.#signed())
    return this.#chain(['+', '-'], () => this.#chain(['*', '/', '%', 'div'], power))
  }

  #chain(operators: string[], operand: () => Expression): Expression {
    let left = operand()
    for (let op = this.#tokens.accept(...operators); op; op = this.#tokens.accept(...operators)) {
      left = operation(op, left, operand())
    }
    return left
  }

  #signed(): Expression {
    const negative = this.#tokens.accept('-', '+') === '-'
    if (this.#tokens.peek().kind === 'number') return numberOf(this.#tokens.next(), negative)
    return negative ? operation('*', -1, this.#primary()) : this.#primary()
  }

  #primary(): Expression {
    const tokens = this.#tokens
    if (tokens.at('(')) return this.#parenthesised()
    if (atGeometry(tokens)) return readGeometry(tokens)
    const literal = tokens.accept('true', 'false')
    if (literal) return literal === 'true'

    const token = tokens.next()
    if (token.kind === 'string') return token.text
    if (token.kind === 'name') return { property: token.text }
    if (token.kind !== 'word' || KEYWORDS.has(token.text.toLowerCase())) {
      throw tokens.expected('a property, a value or "("', token)
    }
    return tokens.at('(') ? (this.#literal(token) ?? this.#call(token)) : { property: token.text }
  }

  #parenthesised(): Expression {
    const mayBeArray = this.#tokens.peek() === this.#arrayStart
    const elements = this.#list(mayBeArray)
    const standsAlone = this.#tokens.at(',') || this.#tokens.at(')')
    return elements.length === 1 && !(mayBeArray && standsAlone) ? elements[0]! : elements
  }

  #list(ofArrays: boolean): Expression[] {
    const tokens = this.#tokens
    if (tokens.at('(') && tokens.at(')', 1)) {
      tokens.next()
      tokens.next()
      return []
    }
    const element = () => {
      if (ofArrays) this.#arrayStart = tokens.peek()
      return this.#or()
    }
    return this.#nested(() => tokens.list(element))
  }

  #call(name: Token): Expression {
    const op = operatorNamed(name.text)
    const args = this.#list(ARRAY.includes(op))
    return { op, args: counted(name, args, [ARITY.get(op) ?? args.length]) }
  }

  #literal(name: Token): Expression | undefined {
    const tokens = this.#tokens
    const read = <T>(counts: number[], element: () => T) => {
      const args = this.#nested(() => tokens.list(element))
      return counted(name, args, counts)
    }
    const quoted = (what: string, parse: (text: string) => string | undefined) => () => {
      const token = tokens.next()
      const value = token.kind === 'string' ? parse(token.text) : undefined
      if (value === undefined) throw tokens.expected(what, token)
      return value
    }
    switch (name.text.toLowerCase()) {
      case 'bbox':
        return { bbox: read([4, 6], () => readCoordinate(tokens)) }
      case 'date': {
        const date = quoted("a date such as '2024-01-31'", (text) => (isDate(text) ? text : undefined))
        return { date: read([1], date)[0]! }
      }
      case 'timestamp':
        return { timestamp: read([1], quoted("a time such as '2024-01-31T12:00:00Z'", parseTimestamp))[0]! }
      case 'interval': {
        const bound = quoted("a date, a timestamp or '..'", parseBound)
        const [start, end] = read([2], () => (tokens.peek().kind === 'string' ? bound() : this.#primary()))
        return { interval: [start!, end!] }
      }
    }
    return undefined
  }
}

function counted<T>(name: Token, args: T[], counts: number[]): T[] {
  if (counts.includes(args.length)) return args
  const wanted = counts.map(countOf).join(' or ')
  throw faultAt(name.offset, `expected ${wanted} for ${name.text}, found ${args.length}`)
}

function numberOf({ text, offset }: Token, negative: boolean): number | bigint {
  const signed = negative ? `-${text}` : text
  const value = Number(signed)
  if (!Number.isFinite(value)) throw faultAt(offset, 'the number is too large')
  return /^\d+$/.test(text) && !Number.isSafeInteger(value) ? BigInt(signed) : value
}
