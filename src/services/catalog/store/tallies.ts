// A count or an extent kept on the collection's row would make its writers queue for that row. Instead
// each write takes whichever tallies nobody holds, and puts back their sum with its own change.
import { eq, inArray, sql } from 'drizzle-orm'
import type { Db } from '../../../platform/database/index.js'
import { collections, tallies } from '../tables.js'
import { mergeReaches, type Reach } from './reach.js'

export interface Tally {
  writes: number
  count: number
  added: Reach
  /** Of items deleted or moved since the collection was last measured. */
  removed: Reach
}

export function sumOf(parts: Tally[]): Tally {
  return {
    writes: parts.reduce((sum, { writes }) => sum + writes, 0),
    count: parts.reduce((sum, { count }) => sum + count, 0),
    added: mergeReaches(parts.map(({ added }) => added)),
    removed: mergeReaches(parts.map(({ removed }) => removed)),
  }
}

/** A collection's tallies, to select beside it. */
export const talliesOfCollection = sql<Tally[]>`(
  select coalesce(jsonb_agg(tally), '[]') from ${tallies} as tally where tally.collection = ${collections}.key)`

export async function takeTallies(tx: Db, collection: number): Promise<Tally[]> {
  const free = tx
    .select({ id: tallies.id })
    .from(tallies)
    .where(eq(tallies.collection, collection))
    .for('update', { skipLocked: true })
  return tx.delete(tallies).where(inArray(tallies.id, free)).returning()
}

export async function putTally(tx: Db, collection: number, tally: Tally): Promise<void> {
  await tx.insert(tallies).values({ collection, ...tally })
}

export async function recordWrite(tx: Db, collection: number, change: Omit<Tally, 'writes'>): Promise<void> {
  const taken = await takeTallies(tx, collection)
  await putTally(tx, collection, sumOf([...taken, { writes: 1, ...change }]))
}
