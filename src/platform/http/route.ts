import type { z } from 'zod'
import type { SwathError } from '../../errors.js'
import type { Caller } from './gate.js'

/**
 * Who may call a route. It has no default, so no route is open by oversight.
 * `anyone` still identifies a caller who sends credentials; `unmetered` looks at none and has no rate limit.
 */
export type Access = 'unmetered' | 'anyone' | 'account' | 'admin'

/** How a family of APIs words its failures. */
export interface Dialect {
  errorBody(error: SwathError): unknown
  retryAfter: 'seconds' | 'milliseconds'
}

export interface Api {
  name: string
  /** Where the routes are served. The first is the one that the OpenAPI document shows. */
  prefixes: readonly string[]
  dialect: Dialect
  routes: readonly Route[]
}

type PathParams<Path> = Path extends `${string}{${infer Name}}${infer Rest}`
  ? { [Key in Name extends `${infer Bare}+` ? Bare : Name]: string } & PathParams<Rest>
  : unknown

export interface Call<
  Who = Caller | undefined,
  Params = Record<string, string>,
  Query = unknown,
  Body = unknown,
> {
  caller: Who
  params: Params
  query: Query
  body: Body
  /** The body before validation, for a reply that repeats it. */
  sent: unknown
  /** The body as it was sent, for numbers that `JSON.parse` would round. */
  bodyText(): string
  /** The query as it was sent. */
  search: URLSearchParams
  method: string
  header(name: string): string | undefined
  /** The caller's IP address. */
  address: string
  /** The server's public URL, with no trailing slash. */
  root: string
  /** `root` and the prefix under which this API was called. */
  base: string
  /** Aborts when the client disconnects. */
  readonly signal: AbortSignal
  /** Charges processing units, or throws a 429. They are refunded unless the request succeeds. */
  spend(units: number): Promise<void>
  /** Makes another account the caller, who pays for the request, as for a map key in a URL. */
  actAs(caller: Caller): Promise<void>
}

export interface RouteDefinition<Path extends string, Who extends Access, Query, Body> {
  method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE'
  /** `{name}` is one segment; `{name+}` is the rest of the path. A GET route answers HEAD too. */
  path: Path
  summary: string
  access: Who
  /** Values are strings; a repeated parameter keeps its last value. */
  query?: z.ZodType<Query>
  /** Without it, any body is ignored. */
  body?: z.ZodType<Body>
  /** Turns the bytes into what `body` validates, where that is not just JSON. */
  decode?(bytes: Buffer, contentType: string): unknown
  /** The media types that `decode` takes. */
  consumes?: readonly string[]
  maxBodyBytes?: number
  /** The status of success; 200 by default. */
  status?: number
  /** The media types of success; JSON by default. */
  produces?: readonly string[]
  /** Gives a `Response`, a value to send as JSON, or nothing. */
  handle(
    call: Call<Who extends 'account' | 'admin' ? Caller : Caller | undefined, PathParams<Path>, Query, Body>,
  ): unknown
}

export interface Route extends Omit<RouteDefinition<string, Access, unknown, unknown>, 'handle'> {
  handle(call: Call): unknown
}

/** Types a handler from its path, access level and schemas. */
export const route = <Path extends string, Who extends Access, Query = undefined, Body = undefined>(
  definition: RouteDefinition<Path, Who, Query, Body>,
): Route => definition as unknown as Route
