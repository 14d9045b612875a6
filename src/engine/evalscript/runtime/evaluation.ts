// Some published scripts call `eval`. Code made at run time must not hold `import()`, which would hand it a promise
// of the process outside. So no way to compile text is left within reach but a direct `eval` of vetted text.

const { apply } = Reflect
const { includes } = String.prototype
// biome-ignore lint/security/noGlobalEval: it is taken in order to hide it
const intrinsicEval = globalThis.eval
/** All but the first could lead to an `eval` that is not vetted. A keyword cannot be spelled with an escape. */
const FORBIDDEN = ['import', 'eval', '$swath', '\\u']

/** Uses nothing that a script could have replaced. */
function vet(code: unknown): unknown {
  for (let i = 0; typeof code === 'string' && i < FORBIDDEN.length; i++) {
    if (apply(includes, code, [FORBIDDEN[i]])) {
      throw new EvalError(`The text given to eval may not contain "${FORBIDDEN[i]}"`)
    }
  }
  return code
}

export interface Evaluation {
  run: unknown
  vet(code: unknown): unknown
}

/** Answers once, to the wrapper around a script, which asks before the script starts. */
export function lendEval(): () => Evaluation | undefined {
  let evaluation: Evaluation | undefined = { run: intrinsicEval, vet }
  return () => {
    const lent = evaluation
    evaluation = undefined
    return lent
  }
}

export function hideCompilers(): void {
  function refuse() {
    throw new EvalError('An evalscript can run text only by calling eval(text) directly')
  }
  refuse.prototype = Function.prototype
  for (const kind of [() => {}, function* () {}, async () => {}, async function* () {}]) {
    Object.defineProperty(Object.getPrototypeOf(kind), 'constructor', { value: refuse })
  }
  Object.assign(globalThis, { Function: refuse, eval: refuse })
}
