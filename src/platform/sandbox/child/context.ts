import vm from 'node:vm'
import type { Code, Port } from '../../../engine/evalscript/sandbox.js'
import { HIDDEN_BUILT_INS, snapshot } from './snapshot.js'

const MOST_COMPILED = 16
const MOST_KEPT_BYTES = 8 << 20

/** Compiled once for all contexts of the process. */
export function compileScripts(runtime: string) {
  return {
    runtime: new vm.Script(runtime, { filename: 'runtime' }),
    handles: new vm.Script(`[$swath, ArrayBuffer, globalThis, ...${HIDDEN_BUILT_INS}]`),
    step: new vm.Script('$swath.step()'),
    reset: new vm.Script('$swath.reset()'),
  }
}

/**
 * A context that holds no object of this process: only strings go in and out, and it has its own ArrayBuffer. V8
 * keeps optimised code with the context, so a context that a script did not modify is reused for that script.
 */
export class Context {
  readonly #scripts: ReturnType<typeof compileScripts>
  readonly #options: vm.RunningScriptOptions
  readonly #global: vm.Context
  readonly #port: Port
  readonly #Memory: ArrayBufferConstructor
  readonly #isPristine: () => boolean
  readonly #compiled = new Map<string, unknown>()
  #memory = new Uint8Array(0)

  constructor(scripts: ReturnType<typeof compileScripts>, deadlineMs: number, callsEval: boolean) {
    this.#scripts = scripts
    // Decorating an error with its source line would run the getters of whatever was thrown.
    this.#options = { timeout: deadlineMs, displayErrors: false }
    // An ordinary context sends every use of a global through interceptors, at a twentieth of the speed.
    this.#global = vm.createContext(vm.constants.DONT_CONTEXTIFY, {
      codeGeneration: { strings: callsEval, wasm: false },
      microtaskMode: 'afterEvaluate',
    })
    scripts.runtime.runInContext(this.#global)
    const [port, Memory, ...roots] = scripts.handles.runInContext(this.#global)
    this.#port = port
    this.#Memory = Memory
    this.#isPristine = snapshot(roots)
  }

  /** The memory that the next call will see. */
  reserve(size: number): Uint8Array {
    if (this.#memory.length < size) {
      this.#port.memory = new this.#Memory(size)
      this.#memory = new Uint8Array(this.#port.memory)
    }
    return this.#memory
  }

  begin(request: string, code: Code | undefined): void {
    this.#port.request = request
    if (!code) return
    const { filename, source } = code
    if (!this.#compiled.has(source)) {
      const script = new vm.Script(source, { filename, lineOffset: -1 })
      this.#compiled.set(source, script.runInContext(this.#global, this.#options))
    }
    this.#port.code = this.#compiled.get(source)
  }

  step(): string | undefined {
    const response: unknown = this.#scripts.step.runInContext(this.#global, this.#options)
    return typeof response === 'string' ? response : undefined
  }

  /** Prepares the context for another request. Returns false if it cannot be reused. */
  recycle(): boolean {
    if (this.#compiled.size > MOST_COMPILED || !this.#isPristine()) return false
    this.#scripts.reset.runInContext(this.#global, this.#options)
    if (this.#memory.length > MOST_KEPT_BYTES) {
      this.#port.memory = undefined
      this.#memory = new Uint8Array(0)
    }
    return true
  }
}
