// Adds to the HTTP client what providers need: tokens, paid requests, and messages without secrets.
import type { z } from 'zod'
import { messageOf, SwathError, unavailable } from '../../../errors.js'
import { RetryableError, readLimited, statusError, withRetries } from '../../../platform/http/index.js'
import type { HostAllowList } from '../../../platform/storage/index.js'

const TIMEOUT_MS = 60_000
const MAX_RESPONSE_BYTES = 64 * 2 ** 20
const NEVER_CONNECTED = ['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN', 'UND_ERR_CONNECT_TIMEOUT']

export interface Credentials {
  /** The value of the Authorization header. */
  authorization(): Promise<string>
  /** Discards a token that was rejected. */
  reset?(): void
}

export interface ClientOptions {
  /** The provider's name in messages. */
  name: string
  hosts: HostAllowList
  /** Credentials go to the origins of these URLs and over HTTPS to hosts under `domain`, and nowhere else. */
  urls: readonly string[]
  domain?: string
  secrets: readonly (string | undefined)[]
}

export interface ProviderRequest {
  /** Makes it a POST. */
  body?: object | undefined
  headers?: Record<string, string>
  /** Replaces the time limit. */
  signal?: AbortSignal
  /** The request costs money, so it is repeated only if the provider clearly rejected it. */
  paid?: boolean
}

/** The provider rejected the request, and a retry would not help. */
export const rejected = (message: string) => new SwathError(400, 'PROVIDER_REFUSED', message)

/** A paid request may or may not have been carried out. */
export const uncertain = (message: string) => new SwathError(503, 'PROVIDER_UNCERTAIN', message)

export const isUncertain = (error: unknown): boolean =>
  error instanceof SwathError && error.code === 'PROVIDER_UNCERTAIN'

export class ProviderClient {
  readonly name: string
  readonly credentials: Credentials | undefined
  readonly #options: ClientOptions

  constructor(options: ClientOptions, credentials?: Credentials) {
    this.name = options.name
    this.credentials = credentials
    this.#options = options
  }

  async json<Body>(url: string, schema: z.ZodType<Body>, body?: object): Promise<Body> {
    return this.#parse(await this.send(url, { body }), schema)
  }

  /** Any failure but an `uncertain` one means that nothing was bought. */
  async buy<Body>(url: string, schema: z.ZodType<Body>, body: object): Promise<Body> {
    const response = await this.send(url, { body, paid: true })
    return this.#parse(response, schema).catch((error) => Promise.reject(uncertain(messageOf(error))))
  }

  /** Returns a successful response, or throws. */
  send(url: string, request: ProviderRequest = {}): Promise<Response> {
    return withRetries((number) => this.#attempt(url, request, number === 1), { signal: request.signal })
  }

  async readBytes(response: Response): Promise<Buffer> {
    const bytes = await readLimited(response, MAX_RESPONSE_BYTES).catch(() => {
      throw unavailable(`The response from ${this.name} was interrupted.`)
    })
    if (!bytes)
      throw rejected(`The response from ${this.name} is over the limit of ${MAX_RESPONSE_BYTES} bytes.`)
    return bytes
  }

  /** Removes secrets and control characters from a provider's text, so it can be shown and stored. */
  quote(text: string, ...moreSecrets: (string | undefined)[]): string {
    const secrets = [...this.#options.secrets, ...moreSecrets].filter((secret) => secret) as string[]
    const spellings = secrets.flatMap((secret) => [secret, encodeURIComponent(secret)])
    const hidden = spellings.reduce((rest, secret) => rest.replaceAll(secret, '***'), text)
    return hidden.replace(/[\s\p{Cc}]+/gu, ' ').slice(0, 500)
  }

  async #attempt(url: string, request: ProviderRequest, first: boolean): Promise<Response> {
    const { credentials } = this
    const { hosts } = this.#options
    const authorization = this.#trusts(hosts.check(url)) ? await credentials?.authorization() : undefined
    let response: Response
    try {
      response = await hosts.client.sendOnce(url, initOf(request, authorization))
    } catch (error) {
      if (error instanceof SwathError || request.signal?.aborted) throw error
      const reason = String(Object(Object(error).cause).code ?? Object(error).name)
      const message = `${this.name} did not respond (${reason}).`
      if (request.paid && !NEVER_CONNECTED.includes(reason)) throw uncertain(message)
      throw new RetryableError(message)
    }
    if (response.ok) return response

    const { status } = response
    const text = String(await this.readBytes(response).catch(() => ''))
    const message = `${this.name} returned status ${status}: ${this.quote(text, authorization?.split(' ')[1])}`
    if (status === 401 && first && credentials?.reset) {
      credentials.reset()
      throw new RetryableError(message)
    }
    if (request.paid && (status < 400 || status >= 500)) throw uncertain(message)
    throw statusError(response, message, rejected)
  }

  #trusts({ origin, protocol, hostname }: URL): boolean {
    const { urls, domain } = this.#options
    if (urls.some((url) => new URL(url).origin === origin)) return true
    return domain !== undefined && protocol === 'https:' && hostname.endsWith(`.${domain}`)
  }

  async #parse<Body>(response: Response, schema: z.ZodType<Body>): Promise<Body> {
    const text = new TextDecoder().decode(await this.readBytes(response))
    let value: unknown
    try {
      value = JSON.parse(text)
    } catch {
      throw unavailable(`The response from ${this.name} is not JSON.`)
    }
    const { data, error } = schema.safeParse(value)
    if (!error) return data
    const field = error.issues[0]?.path.join('.') || 'the body'
    throw rejected(`The response from ${this.name} has an unexpected format: ${field} is missing or invalid.`)
  }
}

function initOf({ body, headers, signal }: ProviderRequest, authorization: string | undefined) {
  const json = body !== undefined && !(body instanceof URLSearchParams)
  return {
    method: body ? 'POST' : 'GET',
    body: json ? JSON.stringify(body) : (body as URLSearchParams | undefined),
    headers: {
      ...(json && { 'content-type': 'application/json' }),
      ...(authorization && { authorization }),
      ...headers,
    },
    signal,
    timeoutMs: signal ? undefined : TIMEOUT_MS,
  }
}
