import { badRequest, type SwathError } from '../../errors.js'

export interface Token {
  kind: 'string' | 'name' | 'number' | 'word' | 'symbol' | 'end'
  /** Without its quotes, for a string or a name. */
  text: string
  offset: number
}

export const WORD = /[\p{L}_:][\p{L}\p{M}\p{N}_:.]*/uy

const PATTERNS: [Token['kind'], RegExp][] = [
  ['number', /(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?/iy],
  ['word', WORD],
  ['symbol', /<>|<=|>=|!=|[=<>()+\-*/%^,]/y],
  ['string', /'(?:[^'\\]|''|\\[\s\S])*'/y],
  ['name', /"(?:[^"]|"")+"/y],
]

function unquote(kind: Token['kind'], text: string): string {
  if (kind === 'name') return text.slice(1, -1).replaceAll('""', '"')
  if (kind !== 'string') return text
  // Other backslashes stay, since LIKE patterns use them.
  return text.slice(1, -1).replace(/''|\\[\s\S]/g, (pair) => (pair.endsWith("'") ? "'" : pair))
}

/** A cursor over CQL2 text. */
export class Tokens {
  readonly #tokens: Token[] = []
  #index = 0

  constructor(source: string) {
    let offset = 0
    while (offset < source.length) {
      offset += /\s/.test(source[offset]!) ? 1 : this.#scan(source, offset)
    }
    this.#tokens.push({ kind: 'end', text: '', offset })
  }

  #scan(source: string, offset: number): number {
    for (const [kind, pattern] of PATTERNS) {
      pattern.lastIndex = offset
      const text = pattern.exec(source)?.[0]
      if (text === undefined) continue
      this.#tokens.push({ kind, text: unquote(kind, text), offset })
      return text.length
    }
    const found = source[offset]!
    throw faultAt(offset, `'"`.includes(found) ? `expected a closing ${found}` : `unexpected "${found}"`)
  }

  peek(ahead = 0): Token {
    return this.#tokens[Math.min(this.#index + ahead, this.#tokens.length - 1)]!
  }

  next(): Token {
    const token = this.peek()
    this.#index++
    return token
  }

  /** Whether a symbol or a keyword, given in lower case, comes next. */
  at(text: string, ahead = 0): boolean {
    const token = this.peek(ahead)
    return (token.kind === 'word' || token.kind === 'symbol') && token.text.toLowerCase() === text
  }

  accept(...choices: string[]): string | undefined {
    const found = choices.find((choice) => this.at(choice))
    if (found) this.#index++
    return found
  }

  expect(text: string): void {
    if (!this.accept(text)) throw this.expected(`"${text.toUpperCase()}"`)
  }

  /** One or more of something, in parentheses and separated by commas. */
  list<T>(element: () => T): T[] {
    this.expect('(')
    const elements = [element()]
    while (this.accept(',')) elements.push(element())
    if (!this.accept(')')) throw this.expected('"," or ")"')
    return elements
  }

  expected(what: string, token = this.peek()): SwathError {
    const found = token.kind === 'end' ? 'the end' : `"${token.text.slice(0, 40)}"`
    return faultAt(token.offset, `expected ${what}, found ${found}`)
  }
}

export function faultAt(offset: number, reason: string): SwathError {
  const position = offset + 1
  return badRequest(`Invalid filter at character ${position}: ${reason}.`, { details: { position } })
}
