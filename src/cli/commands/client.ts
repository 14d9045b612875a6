import type { Command } from 'commander'
import { SwathError, unauthorized, unavailable } from '../../errors.js'
import {
  describeRequestError,
  isRetryableStatus,
  RetryableError,
  withRetries,
} from '../../platform/http/retry.js'
import { httpUrl } from '../config/environment.js'
import { readSecrets, secretsPath } from '../config/secrets.js'
import { DEFAULT_DATA_FOLDER } from './serve.js'

export interface ClientFlags {
  url: string
  data: string
}

export const withClientFlags = (command: Command): Command =>
  command
    .option('--url <url>', 'the running server', httpUrl, 'http://127.0.0.1:8080')
    .option(
      '--data <dir>',
      "the server's data folder, for credentials unless SWATH_CLIENT_ID is set",
      DEFAULT_DATA_FOLDER,
    )

/** A command can wait longer for a rate limit than a server can. */
export const COMMAND_RETRIES = { attempts: 6, maxWaitMs: 300_000 }

/** Calls a running server, and logs in when necessary. */
export class Client {
  readonly url: string
  readonly #dataFolder: string
  #token: { value: string; renewAt: number } | undefined

  constructor({ url, data }: ClientFlags) {
    this.url = url
    this.#dataFolder = data
  }

  /** Sends a request that is safe to repeat, with retries. Returns a response of any status that is not retried. */
  fetch(path: string, init: RequestInit = {}): Promise<Response> {
    return withRetries(async () => {
      const response = await this.#sendWithToken(path, init)
      if (!isRetryableStatus(response.status)) return response
      throw new RetryableError((await readError(response)).message, response.headers.get('retry-after'))
    }, COMMAND_RETRIES)
  }

  /** Sends and receives JSON, without retries. Throws the server's error. */
  async json<Body>(method: string, path: string, body?: unknown): Promise<Body> {
    const headers = { 'content-type': 'application/json' }
    return readResponse(await this.#sendWithToken(path, { method, headers, body: JSON.stringify(body) }))
  }

  async #sendWithToken(path: string, init: RequestInit): Promise<Response> {
    const headers = new Headers(init.headers)
    headers.set('authorization', `Bearer ${await this.#login()}`)
    return this.#send(path, { ...init, headers })
  }

  async #login(): Promise<string> {
    if (this.#token && Date.now() < this.#token.renewAt) return this.#token.value
    const { clientId, clientSecret } = readSecrets(this.#dataFolder)
    if (!clientId || !clientSecret) {
      throw unauthorized(
        `No credentials found: ${secretsPath(this.#dataFolder)} does not exist. Set SWATH_CLIENT_ID and SWATH_CLIENT_SECRET.`,
      )
    }
    const body = new URLSearchParams({
      grant_type: 'client_credentials',
      client_id: clientId,
      client_secret: clientSecret,
    })
    const response = await this.#send('/oauth/token', { method: 'POST', body })
    const token = await readResponse<{ access_token: string; expires_in: number }>(response)
    this.#token = { value: token.access_token, renewAt: Date.now() + token.expires_in * 500 }
    return this.#token.value
  }

  #send(path: string, init: RequestInit): Promise<Response> {
    return fetch(this.url + path, init).catch((error) => {
      throw unavailable(
        `Cannot reach a server at ${this.url} (${describeRequestError(error)}). Start it, or set --url.`,
      )
    })
  }
}

async function readJson(response: Response) {
  const text = await response.text()
  return text && response.headers.get('content-type')?.includes('json') ? JSON.parse(text) : undefined
}

async function readError(response: Response): Promise<SwathError> {
  const { status } = response
  const json = await readJson(response)
  const message = json?.description ?? json?.error_description ?? json?.error?.message
  return new SwathError(status, json?.code ?? 'REFUSED', message ?? `The server returned status ${status}.`)
}

export async function readResponse<Body>(response: Response): Promise<Body> {
  if (!response.ok) throw await readError(response)
  return readJson(response)
}
