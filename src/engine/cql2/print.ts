import { ARITHMETIC, COMPARISONS, type Expression, isOperation, type Operation } from './expression.js'
import { KEYWORDS } from './text.js'
import { WORD } from './tokens.js'
import { printGeometry } from './wkt.js'

const INFIX = new Set([...COMPARISONS, ...ARITHMETIC, 'and', 'or', 'like', 'in'])
const WITHOUT_PARENTHESES = new Set([...INFIX, 'not', 'isNull', 'between'])
const BARE_NAME = new RegExp(`^${WORD.source}$`, 'u')

/** CQL2 text that parses back to the same tree. */
export function printCql2(node: Expression): string {
  if (typeof node === 'string') return `'${node.replaceAll("'", "''")}'`
  if (typeof node === 'boolean') return node ? 'TRUE' : 'FALSE'
  // Without an exponent, a large float would be parsed as an exact integer.
  if (typeof node === 'number') return Math.abs(node) < 2 ** 53 ? String(node) : node.toExponential()
  if (typeof node === 'bigint') return String(node)
  if (Array.isArray(node)) return `(${node.map(printCql2).join(', ')})`
  if ('op' in node) return printOperation(node)
  if ('property' in node) return printName(node.property)
  if ('date' in node) return `DATE('${node.date}')`
  if ('timestamp' in node) return `TIMESTAMP('${node.timestamp}')`
  if ('interval' in node) return `INTERVAL${printCql2(node.interval)}`
  return 'type' in node ? printGeometry(node) : `BBOX${printCql2(node.bbox)}`
}

function printOperation({ op, args }: Operation): string {
  if (!WITHOUT_PARENTHESES.has(op)) return op + printCql2(args)
  const operands = args.map((arg) =>
    isOperation(arg) && WITHOUT_PARENTHESES.has(arg.op) ? `(${printCql2(arg)})` : printCql2(arg),
  )
  if (INFIX.has(op)) return operands.join(` ${op.toUpperCase()} `)
  const [value, low, high] = operands
  if (op === 'between') return `${value} BETWEEN ${low} AND ${high}`
  return op === 'not' ? `NOT ${value}` : `${value} IS NULL`
}

const printName = (name: string): string =>
  BARE_NAME.test(name) && !KEYWORDS.has(name.toLowerCase()) ? name : `"${name.replaceAll('"', '""')}"`
