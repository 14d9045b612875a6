import type { z } from 'zod'
import type { SwathError } from '../../errors.js'
import type { Caller } from './access-control.js'

/**
 * Who may call a route. The default is `account`, so no route is public by accident. `anyone` still identifies a
 * caller who sends credentials. `unmetered` ignores credentials and has no rate limit.
 */
export type Access = 'unmetered' | 'anyone' | 'account' | 'admin'

/** The error format of a family of APIs. */
export interface ErrorFormat {
  errorBody(error: SwathError): unknown
  retryAfter: 'seconds' | 'milliseconds'
}

export interface Api {
  name: string
  /** Where the routes are served. The first is the one that the OpenAPI document shows. */
  prefixes: readonly string[]
  errorFormat: ErrorFormat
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
  /** The body before validation, for a response that repeats it. */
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
  /** Makes another account the caller and charges it for the request. Used for a map key in a URL. */
  actAs(caller: Caller): Promise<void>
}

type Method = 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE'

export interface RouteDefinition<Path extends string, Who extends Access, Query, Body> {
  summary: string
  access?: Who
  /** Values are strings; a repeated parameter keeps its last value. */
  query?: z.ZodType<Query>
  /** Without it, any body is ignored. */
  body?: z.ZodType<Body>
  /** Decodes the bytes into the value that `body` validates, for a body that is not plain JSON. */
  decode?(bytes: Buffer, contentType: string): unknown
  /** The media types that `decode` takes. */
  consumes?: readonly string[]
  maxBodyBytes?: number
  /** The status of success; 204 by default for DELETE, and otherwise 200. */
  status?: number
  /** The media types of success; JSON by default. */
  produces?: readonly string[]
  /** Returns a `Response`, a value to send as JSON, or nothing. */
  handle(
    call: Call<Who extends 'account' | 'admin' ? Caller : Caller | undefined, PathParams<Path>, Query, Body>,
  ): unknown
}

export interface Route extends Omit<RouteDefinition<string, Access, unknown, unknown>, 'handle'> {
  /** A GET route answers HEAD too. */
  method: Method
  access: Access
  /** `{name}` is one segment; `{name+}` is the rest of the path. */
  path: string
  handle(call: Call): unknown
}

/** Types a handler from its path, access level and schemas. */
export const route = <
  Path extends string,
  Who extends Access = 'account',
  Query = undefined,
  Body = undefined,
>(
  method: Method,
  path: Path,
  definition: RouteDefinition<Path, Who, Query, Body>,
): Route =>
  ({
    method,
    path,
    access: 'account',
    status: method === 'DELETE' ? 204 : undefined,
    ...definition,
  }) as unknown as Route
