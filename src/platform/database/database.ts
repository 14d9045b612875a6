import { fileURLToPath } from 'node:url'
import type { SQL } from 'drizzle-orm'
import { drizzle, type NodePgQueryResultHKT } from 'drizzle-orm/node-postgres'
import { migrate } from 'drizzle-orm/node-postgres/migrator'
import { type PgDatabase, PgDialect } from 'drizzle-orm/pg-core'
import pg from 'pg'
import type { Log } from '../log.js'
import { EmbeddedPostgres } from './embedded/postgres.js'
import { QUERY_TIME_LIMIT_MS } from './errors.js'

/** The database, or a transaction on it. */
export type Db = PgDatabase<NodePgQueryResultHKT>

export interface Database {
  /** The embedded database has one connection, so using `db` inside a transaction causes a deadlock. */
  db: Db
  pool: pg.Pool
  embedded: boolean
  /** Runs a query whose cost the caller controls, such as a search, under the query time limit. */
  queryWithTimeout<Row>(query: SQL): Promise<Row[]>
  /** Runs work under a lock that all processes share: the one with this name, or else the one for setup. */
  exclusively<T>(work: () => Promise<T>, name?: string): Promise<T>
  close(): Promise<void>
}

export type DatabaseOptions = { url: string } | { folder: string }

interface Driver {
  pool: pg.Pool
  queryWithTimeout(text: string, values: unknown[]): Promise<pg.QueryResult>
  exclusively: Database['exclusively']
  close(): Promise<void>
}

const MIGRATIONS = fileURLToPath(new URL('../../../migrations', import.meta.url))
const SETUP_LOCK = 0x73776174
/** A new connection must load PostGIS and plan its statements again, so idle connections are kept for a long time. */
const TIMEOUTS = { connectionTimeoutMillis: 15_000, idleTimeoutMillis: 120_000 }

/** Opens PostgreSQL at a URL, or the embedded database in a folder, and brings its schema up to date. */
export async function openDatabase(options: DatabaseOptions, log: Log): Promise<Database> {
  const driver = 'url' in options ? serverDriver(options.url, log) : await embeddedDriver(options.folder, log)
  const db = drizzle(driver.pool, { casing: 'snake_case' })
  const dialect = new PgDialect({ casing: 'snake_case' })
  try {
    await driver.exclusively(() => migrate(db, { migrationsFolder: MIGRATIONS }))
  } catch (error) {
    await driver.close()
    throw error
  }
  return {
    db,
    pool: driver.pool,
    embedded: 'folder' in options,
    exclusively: driver.exclusively,
    close: driver.close,
    async queryWithTimeout(query) {
      const { sql, params } = dialect.sqlToQuery(query)
      return (await driver.queryWithTimeout(sql, params)).rows
    },
  }
}

function createPool(config: pg.PoolConfig, log: Log): pg.Pool {
  const pool = new pg.Pool({ application_name: 'swath', ...config })
  // Without listeners a dropped connection would end the process. The next query reconnects.
  pool.on('error', (error) => log.warn({ error }, 'database connection lost'))
  pool.on('connect', (client) => client.on('error', () => {}))
  return pool
}

function serverDriver(connectionString: string, log: Log): Driver {
  // JIT compilation costs PostGIS queries far more than it saves.
  const config = { connectionString, options: '-c TimeZone=UTC -c jit=off', ...TIMEOUTS }
  const pool = createPool({ ...config, max: 10 }, log)
  // A separate pool keeps slow searches from blocking writes. Parallel workers are off, because starting them takes
  // ten times as long as a typical search.
  const options = `${config.options} -c max_parallel_workers_per_gather=0`
  const searches = createPool({ ...config, options, max: 10, statement_timeout: QUERY_TIME_LIMIT_MS }, log)
  return {
    pool,
    queryWithTimeout: (text, values) => searches.query(text, values),
    async exclusively(work, name) {
      const client = await pool.connect()
      try {
        if (name) await client.query('select pg_advisory_lock(hashtextextended($1, 0))', [name])
        else await client.query('select pg_advisory_lock($1)', [SETUP_LOCK])
        return await work()
      } finally {
        client.release(true)
      }
    },
    async close() {
      await Promise.all([pool.end(), searches.end()])
    },
  }
}

async function embeddedDriver(folder: string, log: Log): Promise<Driver> {
  const postgres = new EmbeddedPostgres(folder, log)
  await postgres.start()
  // PGlite has a single session, so a pool with one connection keeps transactions separate.
  const limits = { max: 1, idleTimeoutMillis: 0, connectionTimeoutMillis: 120_000 }
  const pool = createPool({ ...limits, user: 'postgres', ssl: false, stream: () => postgres.connect() }, log)
  return {
    pool,
    async queryWithTimeout(text, values) {
      const client = await pool.connect()
      const deadline = setTimeout(() => postgres.cancel(), QUERY_TIME_LIMIT_MS)
      try {
        return await client.query(text, values)
      } finally {
        clearTimeout(deadline)
        client.release()
      }
    },
    exclusively: (work) => work(),
    async close() {
      await pool.end()
      await postgres.stop()
    },
  }
}
