import {
  createCipheriv,
  createDecipheriv,
  createHash,
  createHmac,
  hkdfSync,
  randomBytes,
  timingSafeEqual,
} from 'node:crypto'

const IV_BYTES = 12
const TAG_BYTES = 16

export const randomSecret = (): string => randomBytes(24).toString('hex')

/** A plain digest is enough: stored secrets are random, so a dictionary attack is not possible. */
export const hashSecret = (secret: string): string => createHash('sha256').update(secret).digest('hex')

export const sameSecret = (a: string, b: string): boolean =>
  timingSafeEqual(Buffer.from(hashSecret(a)), Buffer.from(hashSecret(b)))

/** Keys derived from the deployment's secret key, one for each purpose. */
export class Keyring {
  readonly #secretKey: string

  constructor(secretKey: string) {
    this.#secretKey = secretKey
  }

  key(purpose: string): Uint8Array {
    return new Uint8Array(hkdfSync('sha256', this.#secretKey, 'swath', purpose, 32))
  }

  sign(purpose: string, text: string): string {
    return createHmac('sha256', this.key(purpose)).update(text).digest('hex')
  }

  /** Encrypts a user's secret, such as S3 credentials, for storage in the database. */
  seal(value: unknown): string {
    const iv = randomBytes(IV_BYTES)
    const cipher = createCipheriv('aes-256-gcm', this.key('seal'), iv)
    const sealed = Buffer.concat([cipher.update(JSON.stringify(value)), cipher.final()])
    return Buffer.concat([iv, cipher.getAuthTag(), sealed]).toString('base64url')
  }

  /** `undefined` for text that was not sealed with this secret key. */
  unseal<T>(sealed: string): T | undefined {
    try {
      const bytes = Buffer.from(sealed, 'base64url')
      const decipher = createDecipheriv('aes-256-gcm', this.key('seal'), bytes.subarray(0, IV_BYTES), {
        authTagLength: TAG_BYTES,
      })
      decipher.setAuthTag(bytes.subarray(IV_BYTES, IV_BYTES + TAG_BYTES))
      const body = bytes.subarray(IV_BYTES + TAG_BYTES)
      return JSON.parse(Buffer.concat([decipher.update(body), decipher.final()]).toString())
    } catch {
      return undefined
    }
  }
}
