/** The bundle of `runtime/`, which every realm runs before it sees a script. */
export const RUNTIME_URL = new URL('./runtime.js', import.meta.url)

/** Runs untrusted code in isolation. */
export interface Sandbox {
  open(options: RealmOptions): Realm
}

export interface RealmOptions {
  /** Code of different owners never shares a process. */
  owner: string
  /** Realms opened under one key may share compiled code, but no state. */
  key: string
  signal?: AbortSignal | undefined
}

/** One JavaScript context. Calls run in order. What they return is as untrusted as the code. */
export interface Realm {
  call(call: Call): Promise<Reply>
  close(): void
}

export interface Call {
  method: string
  argument?: unknown
  /** An expression, compiled and passed to the method. Its first line is line 0 in stack traces. */
  code?: Code
  /** The method gets `size` bytes holding these pieces, and the first `output` bytes come back. */
  memory?: { size: number; output: number; pieces: Piece[] }
}

export interface Code {
  filename: string
  source: string
  /** Unless a realm's first code says so, nothing in that realm can compile text. */
  callsEval?: boolean
}

export interface Piece {
  offset: number
  bytes: Uint8Array
}

export interface Reply {
  value: unknown
  output: Uint8Array
}

/** What the runtime, as the global `$swath`, exposes to the sandbox process. */
export interface Port {
  /** `{method, argument}` as JSON. Cleared once the call has begun. */
  request: string | undefined
  code: unknown
  memory: ArrayBuffer | undefined
  /** Runs for a short time. Returns the result as JSON, or `undefined` while there is more to do. */
  step(): string | undefined
  /** Clears the script's state. */
  reset(): void
}
