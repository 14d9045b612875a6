import { and, type Column, eq, type SQL, sql } from 'drizzle-orm'
import type { PgTable } from 'drizzle-orm/pg-core'
import { type Db, findRow } from '../../platform/database/index.js'
import { copiesOfBucket } from '../../platform/gdal/index.js'
import type { Caller } from '../../platform/http/index.js'
import { bucketHref, type Grants, OWN_BUCKET, parseHref } from '../../platform/storage/index.js'
import { bucketGrants } from './tables.js'

/** The administrator's account. Its credentials come from the configuration and are never stored. */
export const ADMIN: Caller = { accountId: '00000000-0000-4000-8000-000000000001', admin: true }

/** For work done on an account's behalf, as in a job. */
export const callerOf = (accountId: string): Caller => ({ accountId, admin: accountId === ADMIN.accountId })

/** The rows that a caller may see and change. Every query for a caller's own resources must use this. */
export function ownedBy(caller: Caller | undefined, accountId: Column | SQL): SQL {
  if (!caller) return sql`false`
  return caller.admin ? sql`true` : eq(accountId as SQL, caller.accountId)
}

/** `ownedBy`, for a row that has been read. */
export const owns = (caller: Caller | undefined, accountId: string): boolean =>
  caller !== undefined && (caller.admin || caller.accountId === accountId)

export const isUuid = (text: string): boolean => /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(text)

/** Matches a UUID column against text from a URL: a malformed id is simply not found. */
export const hasId = (column: Column, id: string): SQL => (isUuid(id) ? eq(column, id) : sql`false`)

/** A row that the caller may see and change, by an id from a URL. */
export function findOwned<Table extends PgTable & { id: Column; accountId: Column }>(
  db: Db,
  caller: Caller,
  table: Table,
  id: string,
  { where, lock = false }: { where?: SQL | undefined; lock?: boolean | undefined } = {},
) {
  return findRow(db, table, and(hasId(table.id, id), ownedBy(caller, table.accountId), where), { lock })
}

/** The prefix of an account's files in the server's storage, ending in a slash. The account may only read there. */
export const accountPrefix = (accountId: string): string => bucketHref(OWN_BUCKET, `accounts/${accountId}/`)

export async function loadGrants(db: Db, accountId: string): Promise<Grants> {
  if (accountId === ADMIN.accountId) return 'all'
  const { bucket, write } = bucketGrants
  const granted = await db
    .select({ bucket, write })
    .from(bucketGrants)
    .where(eq(bucketGrants.accountId, accountId))
  const own = [accountPrefix(accountId), ...granted.map((grant) => copiesOfBucket(grant.bucket))]
  return [
    ...granted,
    ...own.map((href) => ({ bucket: OWN_BUCKET, prefix: parseHref(href)?.key, write: false })),
  ]
}
