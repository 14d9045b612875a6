import { badRequest, type SwathError } from '../../errors.js'
import { isRetryableStatus, RetryableError, type RetryOptions, withRetries } from './retry.js'

const MAX_REDIRECTS = 10

export interface HttpClientOptions {
  /** Parses a URL, or throws if it may not be called. It is also called for each redirect. */
  check?(href: string): URL
  /** Secret headers by origin. A redirect never takes them to another origin. */
  credentials?: ReadonlyMap<string, [name: string, value: string][]> | undefined
  /** Sends a POST again to the target of a redirect. By default only GET and HEAD are redirected. */
  redirectPosts?: boolean
}

export interface HttpRequest extends Pick<RequestInit, 'method' | 'headers' | 'body'>, RetryOptions {
  /** For each attempt, including the time to read the body. */
  timeoutMs?: number | undefined
}

/** Calls other servers. Use `Storage.hosts.client` for any URL that an API caller gave. */
export class HttpClient {
  readonly #options: HttpClientOptions

  constructor(options: HttpClientOptions = {}) {
    this.#options = options
  }

  /**
   * Sends a request and passes the response to `read`, with retries. `read` should throw `statusError` for
   * a status that it does not accept. If the body breaks off while `read` runs, the request is also retried.
   */
  request<T>(href: string, request: HttpRequest, read: (response: Response) => Promise<T>): Promise<T> {
    return withRetries(async () => read(await this.sendOnce(href, request)), request)
  }

  /** One attempt, which follows redirects and returns a response of any status. */
  async sendOnce(href: string, request: HttpRequest = {}): Promise<Response> {
    const { check = parseUrl, credentials, redirectPosts } = this.#options
    const { method = 'GET', body, timeoutMs } = request
    const timeout = timeoutMs === undefined ? undefined : AbortSignal.timeout(timeoutMs)
    const signal =
      timeout && request.signal ? AbortSignal.any([timeout, request.signal]) : (timeout ?? request.signal)
    const given = new Headers(request.headers)
    let url = check(href)
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const headers = new Headers(given)
      for (const [name, value] of credentials?.get(url.origin) ?? []) headers.set(name, value)
      const response = await fetch(url, { method, headers, body, signal, redirect: 'manual' })
      const location = response.status >= 300 && response.status < 400 && response.headers.get('location')
      if (!location || !(redirectPosts || method === 'GET' || method === 'HEAD')) return response
      await response.body?.cancel()
      const next = check(parseUrl(location, url).href)
      if (next.origin !== url.origin) given.delete('authorization')
      url = next
    }
    throw badRequest(`${url.host} redirects more than ${MAX_REDIRECTS} times.`)
  }
}

/** The error to throw for an unsuccessful response: one that is retried if its status allows, or else `final`. */
export const statusError = (
  { status, headers }: Response,
  message: string,
  final: (message: string) => SwathError,
): Error =>
  isRetryableStatus(status) ? new RetryableError(message, headers.get('retry-after')) : final(message)

export function parseUrl(href: string, base?: URL): URL {
  const url = URL.canParse(href, base?.href) ? new URL(href, base) : undefined
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url
  throw badRequest(`${JSON.stringify(href)} is neither s3://BUCKET/path nor an HTTP URL.`)
}

/** Reads a whole body, or returns `undefined` as soon as it is larger than `maxBytes`. */
export async function readLimited({ body }: Response, maxBytes: number): Promise<Buffer | undefined> {
  const parts: Uint8Array[] = []
  let total = 0
  for await (const part of body ?? []) {
    total += part.length
    if (total > maxBytes) return undefined
    parts.push(part)
  }
  return Buffer.concat(parts)
}
