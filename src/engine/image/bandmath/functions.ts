// The per-pixel part of numpy, on float64. Comparisons give 1 and 0.
export interface Operation {
  arity: number
  apply(a: number, b: number, c: number): number
  /** What the result is, where that matters to `invert`. */
  gives?: 'truth' | 'bits'
}

const unary = (apply: (a: number) => number): Operation => ({ arity: 1, apply })
const binary = (apply: (a: number, b: number) => number): Operation => ({ arity: 2, apply })
const test = (holds: (a: number, b: number) => boolean): Operation => ({
  arity: 2,
  apply: (a, b) => (holds(a, b) ? 1 : 0),
  gives: 'truth',
})
/** JavaScript's operators give signed results, which would turn the top bit of a uint32 into a sign. */
const bitwise = (combine: (a: number, b: number) => number): Operation => ({
  arity: 2,
  apply: (a, b) => (a > 0x7fffffff || b > 0x7fffffff ? combine(a, b) >>> 0 : combine(a, b)),
  gives: 'bits',
})

const FLOAT32_MAX = 3.4028234663852886e38

export const OPERATIONS: ReadonlyMap<string, Operation> = new Map(
  Object.entries({
    add: binary((a, b) => a + b),
    subtract: binary((a, b) => a - b),
    multiply: binary((a, b) => a * b),
    divide: binary((a, b) => a / b),
    floor_divide: binary((a, b) => Math.floor(a / b)),
    mod: binary((a, b) => (a % b !== 0 && a % b < 0 !== b < 0 ? (a % b) + b : a % b)),
    power: binary((a, b) => (a === 1 ? 1 : a ** b)),
    negative: unary((a) => -a),
    maximum: binary((a, b) => Math.max(a, b)),
    minimum: binary((a, b) => Math.min(a, b)),
    abs: unary(Math.abs),
    absolute: unary(Math.abs),
    floor: unary(Math.floor),
    ceil: unary(Math.ceil),
    sqrt: unary(Math.sqrt),
    exp: unary(Math.exp),
    log: unary(Math.log),
    log10: unary(Math.log10),
    sin: unary(Math.sin),
    cos: unary(Math.cos),
    tan: unary(Math.tan),
    arcsin: unary(Math.asin),
    arccos: unary(Math.acos),
    arctan: unary(Math.atan),
    sinh: unary(Math.sinh),
    cosh: unary(Math.cosh),
    tanh: unary(Math.tanh),
    bitwise_and: bitwise((a, b) => a & b),
    bitwise_or: bitwise((a, b) => a | b),
    bitwise_xor: bitwise((a, b) => a ^ b),
    invert: { ...unary((a) => -1 - Math.trunc(a)), gives: 'bits' },
    left_shift: { ...binary((a, b) => Math.trunc(a) * 2 ** b), gives: 'bits' },
    right_shift: { ...binary((a, b) => Math.floor(a / 2 ** b)), gives: 'bits' },
    logical_and: test((a, b) => a !== 0 && b !== 0),
    logical_or: test((a, b) => a !== 0 || b !== 0),
    logical_xor: test((a, b) => (a !== 0) !== (b !== 0)),
    logical_not: { ...test((a) => a === 0), arity: 1 },
    greater: test((a, b) => a > b),
    greater_equal: test((a, b) => a >= b),
    less: test((a, b) => a < b),
    less_equal: test((a, b) => a <= b),
    equal: test((a, b) => a === b),
    not_equal: test((a, b) => a !== b),
    where: { arity: 3, apply: (condition, a, b) => (condition !== 0 ? a : b) },
    nan_to_num: unary((a) => (Number.isNaN(a) ? 0 : Number.isFinite(a) ? a : Math.sign(a) * FLOAT32_MAX)),
  } satisfies Record<string, Operation>),
)

/** Planet lists these too, although a pixel may not refer to its neighbours. */
export const WHOLE_ARRAY_FUNCTIONS =
  /^(prod|sum|i?fft[2n]?|histogram(2d|dd)?|array_equal|can_cast|promote_types|dtype)$/

export const CONSTANTS: ReadonlyMap<string, number> = new Map(
  Object.entries({ pi: Math.PI, e: Math.E, nan: Number.NaN, inf: Infinity, True: 1, False: 0 }),
)
