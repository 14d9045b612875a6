import { and, eq, type SQL } from 'drizzle-orm'
import { unauthorized } from '../../errors.js'
import type { Db } from '../../platform/database/index.js'
import type { Caller } from '../../platform/http/index.js'
import { hashSecret, type Keyring, sameSecret } from '../../platform/keyring.js'
import { ADMIN, callerOf, hasId } from './access.js'
import { credentials } from './tables.js'
import { Throttle } from './throttle.js'
import { Tokens } from './tokens.js'

export interface ClientCredentials {
  clientId: string
  clientSecret: string
}

export interface LoginOptions {
  admin: ClientCredentials
  tokenSeconds: number
  now(): number
}

export const API_KEY_PREFIX = 'swk_'
const FAILURES_PER_MINUTE = 10
const THROTTLED = 'Too many failed logins. Wait before trying again.'

/** Splits the value of a Basic authorization into user and password. */
export function basicPair(encoded: string): [user: string, password: string] {
  const [user = '', ...rest] = Buffer.from(encoded, 'base64').toString().split(':')
  return [user, rest.join(':')]
}

/** Turns credentials into tokens, and tokens and API keys into callers. */
export class Login {
  readonly #db: Db
  readonly #keyring: Keyring
  readonly #options: LoginOptions
  readonly #tokens: Tokens
  readonly #failures: Throttle
  readonly #admin: { accountId: string; secretHash: string; version: string }

  constructor(db: Db, keyring: Keyring, options: LoginOptions) {
    this.#db = db
    this.#keyring = keyring
    this.#options = options
    this.#tokens = new Tokens(keyring, options.now)
    this.#failures = new Throttle(FAILURES_PER_MINUTE, options.now)
    this.#admin = this.#versioned({
      accountId: ADMIN.accountId,
      secretHash: hashSecret(options.admin.clientSecret),
    })
  }

  /** `undefined` for wrong credentials. */
  async issueToken({ clientId, clientSecret }: ClientCredentials, address: string) {
    // Keyed by address and client, so failures from one address cannot lock the client out at another.
    const attempt = `${address} ${hashSecret(clientId)}`
    this.#failures.check(attempt, THROTTLED)
    const client = await this.#client(clientId)
    // Check again, because concurrent guesses have all passed the first check.
    this.#failures.check(attempt, THROTTLED)
    if (!client || !sameSecret(client.secretHash, hashSecret(clientSecret))) {
      this.#failures.take(attempt)
      return undefined
    }
    const { tokenSeconds } = this.#options
    const claims = { sub: client.accountId, azp: clientId, ver: client.version }
    return { token: await this.#tokens.issue(claims, tokenSeconds), seconds: tokenSeconds }
  }

  /** Takes `Bearer TOKEN`, and an API key as `Bearer KEY`, `api-key KEY` or the user of Basic. */
  async authenticate(authorization: string | undefined, address: string): Promise<Caller | undefined> {
    if (!authorization) return undefined
    const [scheme = '', value = ''] = authorization.trim().split(/\s+/)
    const secret = scheme.toLowerCase() === 'basic' ? basicPair(value)[0] : value
    if (scheme.toLowerCase() !== 'bearer' || secret.startsWith(API_KEY_PREFIX))
      return this.#byKey(secret, address)

    const { sub, azp, ver } = await this.#tokens.verify(secret)
    const client = await this.#client(azp)
    if (client?.accountId !== sub || client.version !== ver)
      throw unauthorized("The token's client was revoked.")
    return callerOf(sub)
  }

  async #byKey(key: string, address: string): Promise<Caller> {
    const found = await this.#find('key', eq(credentials.secretHash, hashSecret(key)))
    if (found) return callerOf(found.accountId)
    this.#failures.check(address, THROTTLED)
    this.#failures.take(address)
    throw unauthorized('The API key is not valid.')
  }

  async #client(clientId: string) {
    if (clientId === this.#options.admin.clientId) return this.#admin
    const found = await this.#find('client', hasId(credentials.id, clientId))
    return found && this.#versioned(found)
  }

  async #find(kind: 'client' | 'key', condition: SQL) {
    const [found] = await this.#db
      .select({ accountId: credentials.accountId, secretHash: credentials.secretHash })
      .from(credentials)
      .where(and(eq(credentials.kind, kind), condition))
    return found
  }

  #versioned(client: { accountId: string; secretHash: string }) {
    return { ...client, version: this.#keyring.sign('client version', client.secretHash).slice(0, 16) }
  }
}
