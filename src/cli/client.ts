import type { Command } from 'commander'
import { messageOf, SwathError } from '../errors.js'
import { httpUrl } from './environment.js'
import { readSecrets, secretsPath } from './secrets.js'
import { DEFAULT_DATA_FOLDER } from './serve-command.js'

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

/** Talks to a running server, logging in when it needs to. */
export class Client {
  readonly url: string
  readonly #dataFolder: string
  #token: { value: string; renewAt: number } | undefined

  constructor({ url, data }: ClientFlags) {
    this.url = url
    this.#dataFolder = data
  }

  /** A request with a token. The reply is given whatever its status. */
  async fetch(path: string, init: RequestInit = {}): Promise<Response> {
    const headers = new Headers(init.headers)
    headers.set('authorization', `Bearer ${await this.#login()}`)
    return this.#send(path, { ...init, headers })
  }

  /** JSON both ways. A refusal is thrown with the server's own words. */
  async json<Reply>(method: string, path: string, body?: unknown): Promise<Reply> {
    const headers = { 'content-type': 'application/json' }
    return replyOf(await this.fetch(path, { method, headers, body: JSON.stringify(body) }))
  }

  async #login(): Promise<string> {
    if (this.#token && Date.now() < this.#token.renewAt) return this.#token.value
    const { clientId, clientSecret } = readSecrets(this.#dataFolder)
    if (!clientId || !clientSecret) {
      throw new Error(
        `Set SWATH_CLIENT_ID and SWATH_CLIENT_SECRET: there is no ${secretsPath(this.#dataFolder)}.`,
      )
    }
    const body = new URLSearchParams({
      grant_type: 'client_credentials',
      client_id: clientId,
      client_secret: clientSecret,
    })
    const response = await this.#send('/oauth/token', { method: 'POST', body })
    const reply = await replyOf<{ access_token: string; expires_in: number }>(response)
    this.#token = { value: reply.access_token, renewAt: Date.now() + reply.expires_in * 500 }
    return this.#token.value
  }

  #send(path: string, init: RequestInit): Promise<Response> {
    return fetch(this.url + path, init).catch((error) => {
      throw new Error(
        `Cannot reach a server at ${this.url} (${messageOf(error.cause ?? error)}). Start it, or give --url.`,
      )
    })
  }
}

export async function replyOf<Reply>(response: Response): Promise<Reply> {
  const text = await response.text()
  const json = text && response.headers.get('content-type')?.includes('json') ? JSON.parse(text) : undefined
  if (response.ok) return json
  const message = json?.description ?? json?.error_description ?? json?.error?.message
  throw new SwathError(
    response.status,
    json?.code ?? 'REFUSED',
    message ?? `The server answered ${response.status}.`,
  )
}
