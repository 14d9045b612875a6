// Some published scripts call `eval`. Code made at run time must not contain `import()`, which would give it a promise
// from the outer process. So the only way left to compile text is a direct `eval` of checked text.

const { apply } = Reflect
const { includes } = String.prototype
// biome-ignore lint/security/noGlobalEval: it is saved in order to hide it
const intrinsicEval = globalThis.eval
/** All but the first could lead to an `eval` that is not checked. A keyword cannot be spelled with an escape. */
const FORBIDDEN = ['import', 'eval', '$swath', '\\u']

/** Uses nothing that a script could have replaced. */
function checkEvalSource(code: unknown): unknown {
  for (let i = 0; typeof code === 'string' && i < FORBIDDEN.length; i++) {
    if (apply(includes, code, [FORBIDDEN[i]])) {
      throw new EvalError(`The text given to eval may not contain "${FORBIDDEN[i]}"`)
    }
  }
  return code
}

export interface Evaluation {
  run: unknown
  checkEvalSource(code: unknown): unknown
}

/** Works only once. The wrapper calls it before the script starts. */
export function provideEval(): () => Evaluation | undefined {
  let evaluation: Evaluation | undefined = { run: intrinsicEval, checkEvalSource }
  return () => {
    const provided = evaluation
    evaluation = undefined
    return provided
  }
}

export function disableCodeGeneration(): void {
  function forbidden() {
    throw new EvalError('An evalscript can run text only by calling eval(text) directly')
  }
  forbidden.prototype = Function.prototype
  for (const kind of [() => {}, function* () {}, async () => {}, async function* () {}]) {
    Object.defineProperty(Object.getPrototypeOf(kind), 'constructor', { value: forbidden })
  }
  Object.assign(globalThis, { Function: forbidden, eval: forbidden })
}
