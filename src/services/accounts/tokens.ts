import { CompactSign, jwtVerify } from 'jose'
import { LRUCache } from 'lru-cache'
import { unauthorized } from '../../errors.js'
import type { Keyring } from '../../platform/keyring.js'

export interface Claims {
  /** The account. */
  sub: string
  /** The client, where sentinelhub-py looks for it. */
  azp: string
  /** A fingerprint of the client's secret, so that rotating the secret invalidates its tokens. */
  ver: string
  exp: number
}

/** Signed access tokens. They need no storage, so they work across processes and restarts. */
export class Tokens {
  readonly #key: Uint8Array
  readonly #now: () => number
  readonly #verified = new LRUCache<string, Claims>({ max: 10_000 })

  constructor(keyring: Keyring, now: () => number) {
    this.#key = keyring.key('tokens')
    this.#now = now
  }

  issue(claims: Omit<Claims, 'exp'>, seconds: number): Promise<string> {
    const iat = Math.floor(this.#now() / 1000)
    // sentinelhub-py decodes the payload as standard base64. Only these characters can encode to `-` or `_`.
    const payload = JSON.stringify({ ...claims, aud: claims.azp, iat, exp: iat + seconds }).replace(
      /[>?~\x7f-\uffff]/g,
      (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
    )
    return new CompactSign(Buffer.from(payload))
      .setProtectedHeader({ alg: 'HS256', typ: 'JWT' })
      .sign(this.#key)
  }

  async verify(token: string): Promise<Claims> {
    let claims = this.#verified.get(token)
    if (!claims) {
      const options = { algorithms: ['HS256'], clockTolerance: Number.MAX_SAFE_INTEGER }
      const verified = await jwtVerify<Claims>(token, this.#key, options).catch(() => undefined)
      if (!verified) throw unauthorized('The token is not valid for this server.')
      claims = verified.payload
      this.#verified.set(token, claims)
    }
    if (claims.exp * 1000 <= this.#now())
      throw unauthorized('The token has expired. Get a new one from /oauth/token.')
    return claims
  }
}
