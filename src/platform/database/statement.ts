import { createHash } from 'node:crypto'
import type { Db } from './database.js'

/**
 * A prepared statement, planned once for each connection. Use it for lookups on every request, where building
 * and planning a query costs several times more than running it.
 */
export function statement<Row>(sql: string): (db: Db, params: unknown[]) => Promise<Row[]> {
  const name = createHash('sha1').update(sql).digest('hex')
  return async (db, params) => {
    const query = db._.session.prepareQuery({ sql, params }, undefined, name, false)
    return ((await query.execute()) as { rows: Row[] }).rows
  }
}
