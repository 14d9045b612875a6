// For background work on the files that items name, whichever way the items arrived.
import { and, eq, gt, sql } from 'drizzle-orm'
import type { Db } from '../../../platform/database/index.js'
import type { Asset } from '../stac.js'
import { collections, items } from '../tables.js'

const ITEMS_PER_PAGE = 200

/** Reads no item, so it can be called often. */
export async function lastItemRevision(db: Db): Promise<number> {
  const { rows } = await db.execute<{ revision: string | null }>(
    sql`select pg_sequence_last_value(pg_get_serial_sequence('items', 'revision')) as revision`,
  )
  return Number(rows[0]?.revision ?? 0)
}

/** Pages of the items after a revision whose text matches a regular expression, in either case. */
export async function* assetsWrittenAfter(db: Db, revision: number, mention: string) {
  let after = sql`true`
  for (;;) {
    const rows = await db
      .select({
        id: items.id,
        collection: items.collection,
        body: items.body,
        accountId: collections.accountId,
      })
      .from(items)
      .innerJoin(collections, eq(collections.key, items.collection))
      .where(and(after, gt(items.revision, revision), sql`${items.body} ~* ${mention}`))
      .orderBy(items.id, items.collection)
      .limit(ITEMS_PER_PAGE)
    const last = rows.at(-1)
    if (!last) return
    yield rows.map(({ accountId, body }) => ({
      accountId,
      assets: Object.values<Asset>(JSON.parse(body).assets ?? {}),
    }))
    if (rows.length < ITEMS_PER_PAGE) return
    after = sql`(${items.id}, ${items.collection}) > (${last.id}, ${last.collection})`
  }
}
