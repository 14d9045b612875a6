import { z } from 'zod'
import { type ClientOptions, type Credentials, ProviderClient } from './client.js'

const Token = z.object({ access_token: z.string().regex(/^[!-~]+$/), expires_in: z.number().default(300) })

export const fixedCredentials = (authorization: string): Credentials => ({
  authorization: async () => authorization,
})

/** Bearer tokens from an OAuth2 endpoint. Each is used for half its life, so that long downloads outlast none. */
export function tokenCredentials(
  options: Omit<ClientOptions, 'credentials'>,
  tokenUrl: string,
  form: Record<string, string>,
): Credentials {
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

  return {
    authorization() {
      if (!current || Date.now() >= renewAt) current = logIn()
      return current
    },
    reset() {
      current = undefined
    },
  }
}
