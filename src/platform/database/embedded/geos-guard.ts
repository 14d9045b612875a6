// PGlite's GEOS is built without C++ exception handling, and no signal can interrupt it. These hooks turn its
// exceptions, and a search that takes too long, into ordinary SQL errors, so neither restarts the database.
import type { Extension } from '@electric-sql/pglite'
import { GEOMETRY_TOO_SLOW } from '../errors.js'

type Symbols = Record<string, (...values: number[]) => number>
type Instantiate = (imports: { env: Symbols }, done: (...parts: unknown[]) => void) => unknown

/** The parts of Emscripten's module that PGlite's types leave out. */
interface Runtime {
  HEAPU32: Uint32Array
  addFunction(run: () => void, signature: string): number
  stringToUTF8OnStack(text: string): number
}

/** PostgreSQL's number for the level. */
const ERROR = 21

/** PostGIS reads its arguments through these, so they run for each row. */
const ARGUMENT_READERS = ['pg_detoast_datum', 'pg_detoast_datum_copy', 'pg_detoast_datum_slice']

/** In one call. Two long lines that cross each other everywhere would otherwise use all 2 GB in seconds. */
const MAX_GROWTH_BYTES = 192 * 2 ** 20

let deadline = Number.POSITIVE_INFINITY

/** Runs statements whose PostGIS functions fail once the time is over. */
export function withGeometryTimeLimit<T>(milliseconds: number | undefined, run: () => T): T {
  if (milliseconds !== undefined) deadline = Date.now() + milliseconds
  try {
    return run()
  } finally {
    deadline = Number.POSITIVE_INFINITY
  }
}

export const geosGuard: Extension = {
  name: 'geos-guard',
  async setup(pglite, options) {
    const instantiate: Instantiate = options.instantiateWasm
    const runtime = () => (pglite as unknown as { Module: Runtime }).Module
    // PostgreSQL is linked by then and PostGIS is not, so only PostGIS gets the hooks.
    const instantiateWasm: Instantiate = (imports, done) =>
      instantiate(imports, (...parts) => {
        done(...parts)
        addHooks(imports.env, runtime)
      })
    return { emscriptenOpts: { ...options, instantiateWasm } }
  },
}

function addHooks(symbols: Symbols, runtime: () => Runtime): void {
  const call = (name: string, ...values: number[]) => (symbols[name] as Symbols[string])(...values)

  /** PostgreSQL's `elog(ERROR)`. It jumps out of GEOS, whose memory for that one call is lost. */
  function raise(message: string): number {
    deadline = Number.POSITIVE_INFINITY
    call('errstart', ERROR, 0)
    call('errmsg_internal', runtime().stringToUTF8OnStack(message), 0)
    return call('errfinish', 0, 0, 0)
  }
  function checkTime(): void {
    if (deadline !== Number.POSITIVE_INFINITY && Date.now() > deadline) raise(GEOMETRY_TOO_SLOW)
  }

  let heapBefore = 0
  function poll(): void {
    checkTime()
    if (runtime().HEAPU32.byteLength > heapBefore + MAX_GROWTH_BYTES) raise('GEOS Error: too much memory')
  }

  symbols.__cxa_throw = () => raise('GEOS Error: the operation failed')
  let polling = false
  for (const name of ARGUMENT_READERS) {
    const read = symbols[name] as Symbols[string]
    symbols[name] = (datum, first, count) => {
      // GEOS polls this callback in its long loops. It can be set only after PostGIS has started.
      if (!polling) call('GEOS_interruptRegisterCallback', runtime().addFunction(poll, 'v'))
      polling = true
      heapBefore = runtime().HEAPU32.byteLength
      checkTime()
      return read(datum, first, count)
    }
  }
}
