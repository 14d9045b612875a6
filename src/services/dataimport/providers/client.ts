// HTTP as every provider needs it: credentials, patience with passing faults, and no secret in any message.
import { setTimeout as sleep } from 'node:timers/promises'
import type { z } from 'zod'
import { messageOf, SwathError, unavailable } from '../../../errors.js'
import type { HostAllowList } from '../../../platform/storage/index.js'

const ATTEMPTS = 5
const TIMEOUT_MS = 60_000
/** A longer wait is left to the queue, or to the caller. */
const MAX_PAUSE_MS = 10_000
const MAX_REPLY_BYTES = 64 * 2 ** 20
const NEVER_CONNECTED = ['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN', 'UND_ERR_CONNECT_TIMEOUT']

export interface Credentials {
  /** The value of the Authorization header. */
  authorization(): Promise<string>
  /** Forgets a token that was refused. */
  reset?(): void
}

export interface ClientOptions {
  /** The provider, as messages call it. */
  name: string
  hosts: HostAllowList
  credentials?: Credentials | undefined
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
  /** It costs money, and is sent again only when the provider has clearly turned it away. */
  paid?: boolean
}

/** The provider said no, and would again. */
export const refused = (message: string) => new SwathError(400, 'PROVIDER_REFUSED', message)

/** A paid request may or may not have been carried out. */
export const uncertain = (message: string) => new SwathError(503, 'PROVIDER_UNCERTAIN', message)

export const isUncertain = (error: unknown): boolean =>
  error instanceof SwathError && error.code === 'PROVIDER_UNCERTAIN'

export class ProviderClient {
  readonly name: string
  readonly #options: ClientOptions

  constructor(options: ClientOptions) {
    this.name = options.name
    this.#options = options
  }

  async json<Reply>(url: string, schema: z.ZodType<Reply>, body?: object): Promise<Reply> {
    return this.#parse(await this.send(url, { body }), schema)
  }

  /** Any failure but an `uncertain` one means that nothing was bought. */
  async buy<Reply>(url: string, schema: z.ZodType<Reply>, body: object): Promise<Reply> {
    const response = await this.send(url, { body, paid: true })
    return this.#parse(response, schema).catch((error) => Promise.reject(uncertain(messageOf(error))))
  }

  /** Gives a successful response, or throws. */
  async send(url: string, request: ProviderRequest = {}): Promise<Response> {
    for (let tried = 1; ; tried++) {
      const outcome = await this.#attempt(url, request, tried === 1)
      if (outcome instanceof Response) return outcome
      const pauseMs = outcome.retryAfterMs ?? 100 * 2 ** tried * (0.5 + Math.random())
      if (tried === ATTEMPTS || pauseMs > MAX_PAUSE_MS) throw outcome
      await sleep(pauseMs, undefined, { signal: request.signal })
    }
  }

  async bytesOf({ body }: Response): Promise<Buffer> {
    const parts: Uint8Array[] = []
    let total = 0
    try {
      for await (const part of body ?? []) {
        total += part.length
        if (total > MAX_REPLY_BYTES) break
        parts.push(part)
      }
    } catch {
      throw unavailable(`The answer of ${this.name} broke off.`)
    }
    if (total > MAX_REPLY_BYTES)
      throw refused(`${this.name} sent more than ${MAX_REPLY_BYTES} bytes at once.`)
    return Buffer.concat(parts)
  }

  /** Makes a provider's words fit to be shown and stored. */
  quote(text: string, ...moreSecrets: (string | undefined)[]): string {
    const secrets = [...this.#options.secrets, ...moreSecrets].filter((secret) => secret) as string[]
    const spellings = secrets.flatMap((secret) => [secret, encodeURIComponent(secret)])
    const hidden = spellings.reduce((rest, secret) => rest.replaceAll(secret, '***'), text)
    return hidden.replace(/[\s\p{Cc}]+/gu, ' ').slice(0, 500)
  }

  /** Gives a fault that is worth another try, and throws one that is not. */
  async #attempt(url: string, request: ProviderRequest, first: boolean): Promise<Response | SwathError> {
    const { hosts, credentials } = this.#options
    const authorization = this.#trusts(hosts.check(url)) ? await credentials?.authorization() : undefined
    let response: Response
    try {
      response = await hosts.fetch(url, initOf(request, authorization))
    } catch (error) {
      if (error instanceof SwathError || request.signal?.aborted) throw error
      const reason = String(Object(Object(error).cause).code ?? Object(error).name)
      const message = `${this.name} did not answer (${reason}).`
      if (request.paid && !NEVER_CONNECTED.includes(reason)) throw uncertain(message)
      return unavailable(message)
    }
    if (response.ok) return response

    const { status } = response
    const said = String(await this.bytesOf(response).catch(() => ''))
    const message = `${this.name} answered ${status}: ${this.quote(said, authorization?.split(' ')[1])}`
    if (status === 401 && first && credentials?.reset) {
      credentials.reset()
      return unavailable(message, { retryAfterMs: 0 })
    }
    if (request.paid && (status < 400 || status >= 500)) throw uncertain(message)
    if (status < 500 && status !== 408 && status !== 429) throw refused(message)
    return unavailable(message, { retryAfterMs: retryAfterMs(response) })
  }

  #trusts({ origin, protocol, hostname }: URL): boolean {
    const { urls, domain } = this.#options
    if (urls.some((url) => new URL(url).origin === origin)) return true
    return domain !== undefined && protocol === 'https:' && hostname.endsWith(`.${domain}`)
  }

  async #parse<Reply>(response: Response, schema: z.ZodType<Reply>): Promise<Reply> {
    const text = new TextDecoder().decode(await this.bytesOf(response))
    let value: unknown
    try {
      value = JSON.parse(text)
    } catch {
      throw unavailable(`${this.name} did not answer in JSON.`)
    }
    const { data, error } = schema.safeParse(value)
    if (!error) return data
    const field = error.issues[0]?.path.join('.') || 'the body'
    throw refused(
      `${this.name} answered in a form that Swath does not know: ${field} is missing or different.`,
    )
  }
}

function initOf({ body, headers, signal }: ProviderRequest, authorization: string | undefined): RequestInit {
  const json = body !== undefined && !(body instanceof URLSearchParams)
  return {
    method: body ? 'POST' : 'GET',
    body: json ? JSON.stringify(body) : (body as URLSearchParams | undefined),
    headers: {
      ...(json && { 'content-type': 'application/json' }),
      ...(authorization && { authorization }),
      ...headers,
    },
    signal: signal ?? AbortSignal.timeout(TIMEOUT_MS),
  }
}

/** The header holds seconds or a date. */
function retryAfterMs({ headers }: Response): number | undefined {
  const text = headers.get('retry-after') ?? ''
  const ms = /^[\d.]+$/.test(text) ? Number(text) * 1000 : Date.parse(text) - Date.now()
  return ms >= 0 ? ms : undefined
}
