import { and, eq } from 'drizzle-orm'
import { badRequest, notFound } from '../../errors.js'
import type { Db } from '../../platform/database/index.js'
import type { Caller } from '../../platform/http/index.js'
import { hashSecret, randomSecret } from '../../platform/keyring.js'
import { hasId, ownedBy } from '../accounts/index.js'
import { mapKeys } from './tables.js'

const MAX_KEYS = 500
const SHOWN = { id: mapKeys.id, instance: mapKeys.instance, label: mapKeys.label, created: mapKeys.created }

export const isMapKey = (name: string): boolean => /^swm_[\da-f]{48}$/.test(name)

type Scope = Pick<typeof mapKeys.$inferInsert, 'instance' | 'label' | 'collectionKey' | 'layerId'>

/** Keys for tools that cannot send a header. Each opens the pictures of one instance, and no other API. */
export class MapKeys {
  readonly #db: Db

  constructor(db: Db) {
    this.#db = db
  }

  /** Only its hash is kept, so this is the one time that the key is shown. */
  async create({ accountId }: Caller, scope: Scope) {
    if ((await this.#db.$count(mapKeys, eq(mapKeys.accountId, accountId))) >= MAX_KEYS) {
      throw badRequest(`An account may have ${MAX_KEYS} map keys. Revoke one first.`)
    }
    const key = `swm_${randomSecret()}`
    const [created] = await this.#db
      .insert(mapKeys)
      .values({ ...scope, accountId, secretHash: hashSecret(key) })
      .returning(SHOWN)
    return { ...created, key }
  }

  list(caller: Caller) {
    return this.#db
      .select(SHOWN)
      .from(mapKeys)
      .where(ownedBy(caller, mapKeys.accountId))
      .orderBy(mapKeys.created)
  }

  async revoke(caller: Caller, id: string): Promise<void> {
    const where = and(hasId(mapKeys.id, id), ownedBy(caller, mapKeys.accountId))
    const revoked = await this.#db.delete(mapKeys).where(where).returning(SHOWN)
    if (revoked.length === 0) throw notFound(`There is no map key "${id}".`)
  }

  async find(key: string): Promise<{ accountId: string; instance: string } | undefined> {
    const [found] = await this.#db
      .select({ accountId: mapKeys.accountId, instance: mapKeys.instance })
      .from(mapKeys)
      .where(eq(mapKeys.secretHash, hashSecret(key)))
    return found
  }
}
