// If the count and the extent were on the collection's row, all writers would wait for that row's lock. Instead,
// each write deletes the delta rows that are not locked, and inserts their sum together with its own change.
import { eq, inArray, sql } from 'drizzle-orm'
import type { Db } from '../../../platform/database/index.js'
import { collections, deltas } from '../tables.js'
import { mergeBounds, type SpaceTimeBounds } from './bounds.js'

export interface CollectionDelta {
  writes: number
  count: number
  added: SpaceTimeBounds
  /** The bounds of items that were deleted or moved since the extent was last computed. */
  removed: SpaceTimeBounds
}

export function sumOf(parts: CollectionDelta[]): CollectionDelta {
  return {
    writes: parts.reduce((sum, { writes }) => sum + writes, 0),
    count: parts.reduce((sum, { count }) => sum + count, 0),
    added: mergeBounds(parts.map(({ added }) => added)),
    removed: mergeBounds(parts.map(({ removed }) => removed)),
  }
}

/** A collection's delta rows, as a subquery. */
export const deltasOfCollection = sql<CollectionDelta[]>`(
  select coalesce(jsonb_agg(delta), '[]') from ${deltas} as delta where delta.collection = ${collections}.key)`

export async function takeDeltas(tx: Db, collection: number): Promise<CollectionDelta[]> {
  const free = tx
    .select({ id: deltas.id })
    .from(deltas)
    .where(eq(deltas.collection, collection))
    .for('update', { skipLocked: true })
  return tx.delete(deltas).where(inArray(deltas.id, free)).returning()
}

export async function putDelta(tx: Db, collection: number, delta: CollectionDelta): Promise<void> {
  await tx.insert(deltas).values({ collection, ...delta })
}

export async function recordWrite(
  tx: Db,
  collection: number,
  change: Omit<CollectionDelta, 'writes'>,
): Promise<void> {
  const taken = await takeDeltas(tx, collection)
  await putDelta(tx, collection, sumOf([...taken, { writes: 1, ...change }]))
}
