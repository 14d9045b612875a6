import { and, asc, eq, or } from 'drizzle-orm'
import pMap from 'p-map'
import { z } from 'zod'
import { badRequest, conflict, notFound } from '../../errors.js'
import { type Db, findRow, findRows } from '../../platform/database/index.js'
import { hashSecret, randomSecret } from '../../platform/keyring.js'
import { OWN_BUCKET, type Storage } from '../../platform/storage/index.js'
import { ADMIN, hasId, isUuid } from './access.js'
import { type Policy, policySchema, type RateLimits } from './limits.js'
import { API_KEY_PREFIX } from './login.js'
import { accounts, bucketGrants, credentials } from './tables.js'

export const policiesSchema = z.array(policySchema).max(20)

export const newAccountSchema = z.strictObject({
  name: z
    .string()
    .trim()
    .min(1)
    .max(100)
    .refine(
      (name) => !/\p{Cc}/u.test(name) && !isUuid(name),
      'may not contain control characters or be a UUID',
    ),
  limits: policiesSchema.default([]),
  buckets: z
    .array(z.strictObject({ bucket: z.string(), write: z.boolean().default(false) }))
    .max(100)
    .default([]),
})

type Account = typeof accounts.$inferSelect
type CredentialKind = (typeof credentials.$inferSelect)['kind']

/** Accounts, their credentials and their bucket grants. A secret is shown once, when it is made. */
export class AccountStore {
  readonly #db: Db
  readonly #storage: Storage
  readonly #limits: RateLimits

  constructor(db: Db, storage: Storage, limits: RateLimits) {
    this.#db = db
    this.#storage = storage
    this.#limits = limits
  }

  async ensureAdmin(): Promise<void> {
    await this.#db.insert(accounts).values({ id: ADMIN.accountId, name: 'admin' }).onConflictDoNothing()
  }

  create({ name, limits, buckets }: z.infer<typeof newAccountSchema>) {
    return this.#db.transaction(async (tx) => {
      const [account] = await tx.insert(accounts).values({ name }).onConflictDoNothing().returning()
      if (!account) throw conflict(`An account named "${name}" already exists.`)
      await this.#limits.replace(tx, account.id, limits)
      for (const { bucket, write } of buckets) await this.grant(account, bucket, write, tx)
      return { accountId: account.id, ...(await this.addCredential(account, 'client', tx)) }
    })
  }

  async find(idOrName: string): Promise<Account> {
    const account = await findRow(
      this.#db,
      accounts,
      or(hasId(accounts.id, idOrName), eq(accounts.name, idOrName)),
    )
    if (!account) throw notFound(`There is no account "${idOrName}".`)
    return account
  }

  async list() {
    const all = await findRows(this.#db, accounts, undefined, accounts.created)
    return pMap(all, (account) => this.describe(account), { concurrency: 1 })
  }

  async describe({ id, name, created }: Account) {
    return {
      accountId: id,
      name,
      created,
      admin: id === ADMIN.accountId,
      limits: await this.#limits.allowances(this.#db, id),
      buckets: await this.#db
        .select({ bucket: bucketGrants.bucket, write: bucketGrants.write })
        .from(bucketGrants)
        .where(eq(bucketGrants.accountId, id))
        .orderBy(asc(bucketGrants.bucket)),
      credentials: await this.#db
        .select({ id: credentials.id, kind: credentials.kind, created: credentials.created })
        .from(credentials)
        .where(eq(credentials.accountId, id))
        .orderBy(asc(credentials.created)),
    }
  }

  async setLimits({ id }: Account, policies: readonly Policy[]): Promise<void> {
    if (id === ADMIN.accountId) throw badRequest('The administrator has no rate limits.')
    await this.#db.transaction(async (tx) => {
      // Without this lock, two concurrent replacements would both keep their rows.
      await tx.select().from(accounts).where(eq(accounts.id, id)).for('no key update')
      await this.#limits.replace(tx, id, policies)
    })
  }

  async grant({ id }: Account, bucket: string, write: boolean, db = this.#db): Promise<void> {
    const declared = this.#storage.buckets.filter(({ name }) => name !== OWN_BUCKET)
    const config = declared.find(({ name }) => name === bucket)
    if (!config) {
      const names = declared.map(({ name }) => name).join(', ') || 'none'
      throw badRequest(`The bucket "${bucket}" is not declared with --bucket. Declared buckets: ${names}.`)
    }
    if (write && !config.writable) throw badRequest(`The bucket "${bucket}" is read-only.`)
    await db
      .insert(bucketGrants)
      .values({ accountId: id, bucket, write })
      .onConflictDoUpdate({ target: [bucketGrants.accountId, bucketGrants.bucket], set: { write } })
  }

  async withdraw({ id, name }: Account, bucket: string): Promise<void> {
    const held = and(eq(bucketGrants.accountId, id), eq(bucketGrants.bucket, bucket))
    const removed = await this.#db.delete(bucketGrants).where(held).returning()
    if (removed.length === 0) throw notFound(`The account "${name}" has no grant on "${bucket}".`)
  }

  async addCredential({ id }: Account, kind: CredentialKind, db = this.#db) {
    const secret = newSecret(kind)
    const credential = { id: crypto.randomUUID(), accountId: id, kind, secretHash: hashSecret(secret) }
    await db.insert(credentials).values(credential)
    return credentialResponse(credential, secret)
  }

  /** Returns a credential a new secret. The old one, and its tokens, stop working at once. */
  async rotate(account: Account, credentialId: string) {
    const credential = await this.#credential(account, credentialId)
    const secret = newSecret(credential.kind)
    await this.#db
      .update(credentials)
      .set({ secretHash: hashSecret(secret) })
      .where(eq(credentials.id, credential.id))
    return credentialResponse(credential, secret)
  }

  /** Revokes all credentials if no id is given. The account's data is kept. */
  async revoke(account: Account, credentialId?: string): Promise<void> {
    const one = credentialId === undefined ? undefined : await this.#credential(account, credentialId)
    await this.#db
      .delete(credentials)
      .where(and(eq(credentials.accountId, account.id), one && eq(credentials.id, one.id)))
  }

  async #credential({ id, name }: Account, credentialId: string) {
    const credential = await findRow(
      this.#db,
      credentials,
      and(eq(credentials.accountId, id), hasId(credentials.id, credentialId)),
    )
    if (!credential) throw notFound(`The account "${name}" has no credential ${credentialId}.`)
    return credential
  }
}

const newSecret = (kind: CredentialKind): string => (kind === 'key' ? API_KEY_PREFIX : '') + randomSecret()

const credentialResponse = ({ id, kind }: { id: string; kind: CredentialKind }, secret: string) =>
  kind === 'key' ? { keyId: id, apiKey: secret } : { clientId: id, clientSecret: secret }
