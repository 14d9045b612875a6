import { z } from 'zod'
import { type ClientOptions, type Credentials, ProviderClient } from './client.js'

const Token = z.object({ access_token: z.string().regex(/^[!-~]+$/), expires_in: z.number().default(300) })

export const fixedClient = (options: ClientOptions, authorization: string): ProviderClient =>
  new ProviderClient(options, { authorization: async () => authorization })

/**
 * A client that logs in at an OAuth2 endpoint. Each token is renewed after half its lifetime, so it does not expire
 * in a long download.
 */
export function oauthClient(options: ClientOptions, tokenUrl: string, form: Record<string, string>) {
  const client = new ProviderClient(options)
  let current: Promise<string> | undefined
  let renewAt = 0

  async function logIn(): Promise<string> {
    renewAt = Infinity
    try {
      const token = await client.json(tokenUrl, Token, new URLSearchParams(form))
      renewAt = Date.now() + token.expires_in * 500
      return `Bearer ${token.access_token}`
    } catch (error) {
      renewAt = 0
      throw error
    }
  }

  const credentials: Credentials = {
    authorization() {
      if (!current || Date.now() >= renewAt) current = logIn()
      return current
    },
    reset() {
      current = undefined
    },
  }
  return new ProviderClient(options, credentials)
}
