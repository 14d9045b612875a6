// Calls to PROJ's C API, and the memory that they need. Each thread starts PROJ on first use.
import { LRUCache } from 'lru-cache'
import { messageOf } from '../../../errors.js'
import { gridFiles } from './files.js'
import { type ProjModule, startModule } from './module.js'

/** The address of a PROJ object, or 0 where PROJ could not make it. */
export type Pointer = number

type Argument = number | string | readonly string[]

/** Transforms x, y and z. Gives values that are not finite for a point that it cannot transform. */
export type Operation = (x: number, y: number) => [x: number, y: number, z: number]

export interface Transformation {
  /** 0 once the cache has dropped it. */
  pointer: Pointer
  /** Whether PROJ takes y before x, and whether it gives them so. */
  swapsInput?: boolean
  swapsOutput?: boolean
}

interface Prepared extends Transformation {
  proj: Proj
}

const MAX_OPERATIONS = 64
const FORWARD = 1

export class Proj {
  /** The first error that PROJ logged in the current `withProj`. */
  error = ''
  readonly grids = gridFiles()
  readonly operations = new LRUCache<string, Prepared>({
    max: MAX_OPERATIONS,
    dispose: (prepared) => {
      this.callPlain('destroy', prepared.pointer)
      prepared.pointer = 0
    },
  })
  readonly #module: ProjModule = startModule((line) => {
    this.error ||= line.replace(/^(\w+: )+/, '')
  })
  readonly #context = this.callPlain('context_create')
  /** Room for a coordinate, or for the results of one call. */
  readonly #scratch = this.#module._malloc!(64)
  readonly #cleanups: (() => void)[] = []

  /** Calls `proj_NAME` with the context and these arguments. */
  call(name: string, ...values: Argument[]): number {
    return this.callPlain(name, this.#context, ...values)
  }

  /** For the functions that take no context. */
  callPlain(name: string, ...values: Argument[]): number {
    return this.#module[`_proj_${name}`]!(...values.map((value) => this.#toC(value)))
  }

  /** For the functions that return a new object. It lives until the end of `withProj`. */
  object(name: string, ...values: Argument[]): Pointer {
    const pointer = this.call(name, ...values)
    this.defer('destroy', pointer)
    return pointer
  }

  /** For the functions that return a list of objects. Gives the first, or 0. */
  firstOf(name: string, ...values: Argument[]): Pointer {
    const list = this.call(name, ...values)
    this.defer('list_destroy', list)
    return list && this.callPlain('list_get_count', list) > 0 ? this.object('list_get', list, 0) : 0
  }

  defer(destructor: string, pointer: Pointer): void {
    if (pointer) this.#cleanups.push(() => this.callPlain(destructor, pointer))
  }

  text(pointer: Pointer): string | undefined {
    return pointer ? this.#module.UTF8ToString(pointer) : undefined
  }

  /** Gives `use` the addresses of `count` results, and reads them afterwards. */
  results(count: number, type: 'i32' | 'double', use: (...addresses: number[]) => unknown): number[] {
    const addresses = Array.from({ length: count }, (_, i) => this.#scratch + 8 * i)
    this.#module.HEAPF64.fill(0, this.#scratch / 8, this.#scratch / 8 + count)
    use(...addresses)
    return addresses.map((address) => this.#module.getValue(address, type))
  }

  readInteger(pointer: Pointer): number {
    return this.#module.getValue(pointer, 'i32')
  }

  /** The address of an array of integers or pointers. */
  integers(values: readonly number[]): Pointer {
    const pointer = this.#temporary(this.#module._malloc!(4 * values.length))
    for (const [i, value] of values.entries()) this.#module.setValue(pointer + 4 * i, value, 'i32')
    return pointer
  }

  transform(
    { pointer, swapsInput, swapsOutput }: Transformation,
    x: number,
    y: number,
  ): ReturnType<Operation> {
    const module = this.#module
    const at = this.#scratch / 8
    module.HEAPF64[at] = swapsInput ? y : x
    module.HEAPF64[at + 1] = swapsInput ? x : y
    module.HEAPF64[at + 2] = 0
    // No epoch.
    module.HEAPF64[at + 3] = Infinity
    module._proj_trans_array!(pointer, FORWARD, 1, this.#scratch)
    // The heap may have grown, so its view is read again.
    const heap = module.HEAPF64
    return [heap[swapsOutput ? at + 1 : at]!, heap[swapsOutput ? at : at + 1]!, heap[at + 2]!]
  }

  /** Frees, afterwards, what `use` made. */
  scoped<T>(use: (proj: Proj) => T): T {
    const before = this.#cleanups.length
    this.error = ''
    try {
      return use(this)
    } finally {
      for (const cleanup of this.#cleanups.splice(before).reverse()) cleanup()
    }
  }

  #toC(value: Argument): number {
    if (typeof value === 'number') return value
    if (typeof value === 'string') return this.#temporary(this.#module.stringToNewUTF8(value))
    return this.integers([...value.map((text) => this.#toC(text)), 0])
  }

  #temporary(pointer: Pointer): Pointer {
    this.#cleanups.push(() => this.#module._free!(pointer))
    return pointer
  }
}

let current: Proj | undefined

/** PROJ gave up on its input. */
export class ProjError extends Error {}

export function withProj<T>(use: (proj: Proj) => T): T {
  if (current?.grids !== gridFiles()) current = new Proj()
  try {
    return current.scoped(use)
  } catch (error) {
    throw recover(error)
  }
}

/** For a step that is optional. Do not call it inside `withProj`, whose objects it may discard. */
export function tryProj<T>(use: (proj: Proj) => T): T | undefined {
  try {
    return withProj(use)
  } catch (error) {
    if (error instanceof ProjError) return undefined
    throw error
  }
}

/**
 * This build of PROJ neither catches its C++ exceptions nor cleans up after them, so its memory cannot be trusted after
 * one. The next use starts a new PROJ.
 */
function recover(error: unknown): unknown {
  const isFromProj =
    error instanceof WebAssembly.RuntimeError || error instanceof RangeError || Object(error).excPtr
  if (!isFromProj) return error
  current = undefined
  return new ProjError(messageOf(error))
}

/** `create` runs now, and again if the operation has left the cache. The cache owns the object that it returns. */
export function cachedOperation(key: string, create: (proj: Proj) => Transformation): Operation {
  const prepare = () =>
    withProj((proj) => {
      const found = proj.operations.get(key) ?? { proj, ...create(proj) }
      proj.operations.set(key, found)
      return found
    })
  let prepared = prepare()
  return (x, y) => {
    if (!prepared.pointer || prepared.proj !== current) prepared = prepare()
    try {
      return prepared.proj.transform(prepared, x, y)
    } catch (error) {
      throw recover(error)
    }
  }
}
