import pg from 'pg'
import type { Log } from '../log.js'

/** What differs between PostgreSQL and the embedded database. */
export interface Driver {
  pool: pg.Pool
  queryWithTimeout(text: string, values: unknown[]): Promise<pg.QueryResult>
  exclusively<T>(work: () => Promise<T>, name?: string): Promise<T>
  close(): Promise<void>
}

export function createPool(config: pg.PoolConfig, log: Log): pg.Pool {
  const pool = new pg.Pool(config)
  const inUse = new WeakSet<pg.PoolClient>()
  pool.on('acquire', (client) => inUse.add(client))
  pool.on('release', (_error, client) => inUse.delete(client))
  // Without listeners a dropped connection would end the process. The next query reconnects.
  pool.on('error', ({ message }) => log.warn({ reason: message }, 'database connection lost'))
  pool.on('connect', (client) =>
    client.on('error', (error) => {
      if (!inUse.has(client)) return
      // Drizzle never releases a client whose `begin` failed, so each outage would make the pool smaller.
      client.release(error)
      client.release = () => {}
    }),
  )
  return pool
}
