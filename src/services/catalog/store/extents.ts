import { and, eq, type SQL, sql } from 'drizzle-orm'
import type { Db } from '../../../platform/database/index.js'
import { commas } from '../search/operands.js'
import { bboxGeometry, geometrySql } from '../spatial.js'
import { type Extent, parseItemTime } from '../stac.js'
import { collections, deltas, items } from '../tables.js'
import { BOUNDS_LENGTH, extentOf, type SpaceTimeBounds, touchesEdge } from './bounds.js'
import { deltasOfCollection, putDelta, sumOf, takeDeltas } from './counters.js'

/** Updates the extents of collections that changed since they were last read. */
export async function updateExtents(db: Db, where: SQL | undefined): Promise<void> {
  const writes = sql`(select coalesce(sum(writes), 0) from ${deltas} as delta where delta.collection = ${collections}.key)`
  const behind = await db
    .select({ key: collections.key })
    .from(collections)
    .where(and(where, sql`${collections.extentWrites} is distinct from ${writes}`))
  for (const { key } of behind) await db.transaction((tx) => settle(tx, key))
}

async function settle(tx: Db, key: number): Promise<void> {
  const [collection] = await tx
    .select({ declared: sql<Extent>`${collections.properties} -> 'extent'`, deltas: deltasOfCollection })
    .from(collections)
    .where(eq(collections.key, key))
    // A transaction that has locked the row is about to change it, so a reader does not wait.
    .for('no key update', { skipLocked: true })
  if (!collection) return

  const { writes, added, removed } = sumOf(collection.deltas)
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

/** Reads every item. This is needed only after an item on the edge of the extent was removed. */
async function measure(tx: Db, key: number): Promise<SpaceTimeBounds> {
  // Take the deltas first, so the items that are read next include every write in them.
  const taken = sumOf(await takeDeltas(tx, key))
  const maxima = Array.from({ length: BOUNDS_LENGTH }, (_, i) => sql.raw(`max(reach[${i + 1}])`))
  const [row] = await tx
    .select({ reach: sql<SpaceTimeBounds>`jsonb_build_array(${commas(maxima)})` })
    .from(items)
    .where(eq(items.collection, key))
  const added = row?.reach ?? []
  await putDelta(tx, key, { ...taken, added, removed: [] })
  return added
}
