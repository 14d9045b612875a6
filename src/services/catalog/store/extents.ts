import { and, eq, type SQL, sql } from 'drizzle-orm'
import type { Db } from '../../../platform/database/index.js'
import { commas } from '../search/operands.js'
import { bboxGeometry, geometrySql } from '../spatial.js'
import { type Extent, parseItemTime } from '../stac.js'
import { collections, items, tallies } from '../tables.js'
import { extentOf, REACH_LENGTH, type Reach, touchesEdge } from './reach.js'
import { putTally, sumOf, takeTallies, talliesOfCollection } from './tallies.js'

/** Brings up to date the extents of those collections that were written to since they were last read. */
export async function settleExtents(db: Db, where: SQL | undefined): Promise<void> {
  const writes = sql`(select coalesce(sum(writes), 0) from ${tallies} as tally where tally.collection = ${collections}.key)`
  const behind = await db
    .select({ key: collections.key })
    .from(collections)
    .where(and(where, sql`${collections.extentWrites} is distinct from ${writes}`))
  for (const { key } of behind) await db.transaction((tx) => settle(tx, key))
}

async function settle(tx: Db, key: number): Promise<void> {
  const [collection] = await tx
    .select({ declared: sql<Extent>`${collections.properties} -> 'extent'`, tallies: talliesOfCollection })
    .from(collections)
    .where(eq(collections.key, key))
    // Whoever holds the row is about to change it, and a reader need not wait for that.
    .for('no key update', { skipLocked: true })
  if (!collection) return

  const { writes, added, removed } = sumOf(collection.tallies)
  const reach = touchesEdge(removed, added) ? await measure(tx, key) : added
  const extent = extentOf(reach, collection.declared)
  const [start, end] = extent.temporal.interval[0] ?? []
  await tx
    .update(collections)
    .set({
      extent,
      extentWrites: writes,
      geometry: geometrySql(bboxGeometry(extent.spatial.bbox[0] ?? [], { lenient: true })),
      startAt: (start && parseItemTime(start)) ?? '-infinity',
      endAt: (end && parseItemTime(end)) ?? 'infinity',
    })
    .where(eq(collections.key, key))
}

/** Reads every item, which is needed only after one on the edge has gone. */
async function measure(tx: Db, key: number): Promise<Reach> {
  // Taken first, so that the items read next hold every write that these tallies stand for.
  const taken = sumOf(await takeTallies(tx, key))
  const maxima = Array.from({ length: REACH_LENGTH }, (_, i) => sql.raw(`max(reach[${i + 1}])`))
  const [row] = await tx
    .select({ reach: sql<Reach>`jsonb_build_array(${commas(maxima)})` })
    .from(items)
    .where(eq(items.collection, key))
  const added = row?.reach ?? []
  await putTally(tx, key, { ...taken, added, removed: [] })
  return added
}
