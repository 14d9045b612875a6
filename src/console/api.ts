// The console is an ordinary client: it gets all its data from the HTTP API.
import { signal } from '@preact/signals'

export const ROOT = new URL('.', location.href).href.replace(/\/$/, '')

const SESSION = 'swath.session'
const RENEW_MS = 30_000
const MAX_WAIT_MS = 10_000

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error))

/** A URL path whose inserted values stay single segments. */
export const path = (parts: TemplateStringsArray, ...values: (string | number)[]): string =>
  String.raw(parts, ...values.map(encodeURIComponent))

export interface Call {
  method?: string
  body?: unknown
  signal?: AbortSignal | undefined
}

interface Session {
  token: string
  expires: number
  /** Renews a session that began with the printed link. */
  code?: string
}

async function send(url: string, init: RequestInit): Promise<Response> {
  try {
    return await fetch(url, init)
  } catch (error) {
    throw init.signal?.aborted
      ? error
      : new Error('The server does not respond. Check that it is still running.')
  }
}

/** Each family of APIs has its own error format. */
async function readFailure(response: Response): Promise<Error> {
  const text = await response.text()
  if (response.headers.get('content-type')?.includes('xml')) {
    return new Error(new DOMParser().parseFromString(text, 'text/xml').documentElement.textContent?.trim())
  }
  const body = response.headers.get('content-type')?.includes('json') ? JSON.parse(text) : {}
  const message = body.error?.message ?? body.error_description ?? body.description ?? body.message
  return new Error(message ?? `The server returned ${response.status} ${response.statusText}.`)
}

/** Retry-After is in milliseconds on Sentinel Hub's routes, and in seconds on the others. */
const waitOf = (response: Response): number =>
  Number(response.headers.get('retry-after') ?? Infinity) *
  (/\/api\/v1\/(process|statistics)/.test(response.url) ? 1 : 1000)

export class Api {
  #session: Session | undefined = JSON.parse(sessionStorage.getItem(SESSION) ?? 'null') ?? undefined
  /** A client secret is held in memory only. */
  #credentials: URLSearchParams | undefined
  #renewal: Promise<void> | undefined
  readonly loggedIn = signal(this.#session !== undefined)

  async logIn(clientId: string, clientSecret: string): Promise<void> {
    const form = { grant_type: 'client_credentials', client_id: clientId, client_secret: clientSecret }
    const credentials = new URLSearchParams(form)
    await this.#exchange('/oauth/token', credentials)
    this.#credentials = credentials
  }

  redeem(code: string): Promise<void> {
    return this.#exchange('/console/login', JSON.stringify({ code }))
  }

  logOut(): void {
    this.#credentials = undefined
    this.#keep(undefined)
  }

  /** `target` is a path from the server's root. If a rate limit needs only a short wait, the request is retried. */
  async fetch(target: string, call: Call = {}, attempts = 4): Promise<Response> {
    const { body, method = body === undefined ? 'GET' : 'POST', signal = null } = call
    const token = await this.#token()
    const headers = {
      ...(token && { authorization: `Bearer ${token}` }),
      ...(body !== undefined && { 'content-type': 'application/json' }),
    }
    const content = body === undefined ? null : JSON.stringify(body)
    const response = await send(ROOT + target, { method, headers, body: content, signal })
    if (response.ok) return response
    if (response.status === 401 && token === this.#session?.token) this.logOut()
    if (attempts === 1 || waitOf(response) > MAX_WAIT_MS) throw await readFailure(response)
    await new Promise((resolve) => setTimeout(resolve, waitOf(response)))
    return this.fetch(target, call, attempts - 1)
  }

  async json<T>(target: string, call?: Call): Promise<T> {
    return (await this.fetch(target, call)).json()
  }

  async blob(target: string, call?: Call): Promise<Blob> {
    return (await this.fetch(target, call)).blob()
  }

  async #token(): Promise<string | undefined> {
    if (this.#session && this.#session.expires < Date.now() + RENEW_MS) {
      this.#renewal ??= this.#renew(this.#session)
      await this.#renewal
      this.#renewal = undefined
    }
    return this.#session?.token
  }

  async #renew({ code }: Session): Promise<void> {
    try {
      if (code) await this.redeem(code)
      else if (this.#credentials) await this.#exchange('/oauth/token', this.#credentials)
      else this.logOut()
    } catch {
      this.logOut()
    }
  }

  async #exchange(target: string, body: string | URLSearchParams): Promise<void> {
    const response = await send(ROOT + target, { method: 'POST', body })
    if (!response.ok) throw await readFailure(response)
    const { access_token: token, expires_in: seconds, code } = await response.json()
    this.#keep({ token, expires: Date.now() + 1000 * seconds, code })
  }

  #keep(session: Session | undefined): void {
    this.#session = session
    sessionStorage.setItem(SESSION, JSON.stringify(session ?? null))
    this.loggedIn.value = session !== undefined
  }
}
