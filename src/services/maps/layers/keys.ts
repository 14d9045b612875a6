// Keys for tools that cannot send a header. Each gives access to the images of one instance, and no other API.
import { and, eq } from 'drizzle-orm'
import { badRequest, notFound } from '../../../errors.js'
import type { Db } from '../../../platform/database/index.js'
import type { Caller } from '../../../platform/http/index.js'
import { hashSecret, randomSecret } from '../../../platform/keyring.js'
import { hasId, ownedBy } from '../../accounts/index.js'
import { mapKeys } from '../tables.js'

const MAX_KEYS = 500
const SHOWN = { id: mapKeys.id, instance: mapKeys.instance, label: mapKeys.label, created: mapKeys.created }

export const isMapKey = (name: string): boolean => /^swm_[\da-f]{48}$/.test(name)

type Scope = Pick<typeof mapKeys.$inferInsert, 'instance' | 'label' | 'collectionKey' | 'layerId'>

/** Only its hash is kept, so this is the one time that the key is shown. */
export async function createKey(db: Db, { accountId }: Caller, scope: Scope) {
  if ((await db.$count(mapKeys, eq(mapKeys.accountId, accountId))) >= MAX_KEYS) {
    throw badRequest(`An account may have ${MAX_KEYS} map keys. Revoke one first.`)
  }
  const key = `swm_${randomSecret()}`
  const row = { ...scope, accountId, secretHash: hashSecret(key) }
  const [created] = await db.insert(mapKeys).values(row).returning(SHOWN)
  return { ...created, key }
}

export const listKeys = (db: Db, caller: Caller) =>
  db.select(SHOWN).from(mapKeys).where(ownedBy(caller, mapKeys.accountId)).orderBy(mapKeys.created)

export async function revokeKey(db: Db, caller: Caller, id: string): Promise<void> {
  const where = and(hasId(mapKeys.id, id), ownedBy(caller, mapKeys.accountId))
  const revoked = await db.delete(mapKeys).where(where).returning(SHOWN)
  if (revoked.length === 0) throw notFound(`There is no map key "${id}".`)
}

export async function findKey(db: Db, key: string) {
  const hasSecret = eq(mapKeys.secretHash, hashSecret(key))
  return (await db.select().from(mapKeys).where(hasSecret))[0]
}
