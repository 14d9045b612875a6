import { sql } from 'drizzle-orm'
import { messageOf, SwathError } from '../errors.js'
import { type Database, openDatabase } from '../platform/database/index.js'
import type { Platform } from '../platform/index.js'
import { Keyring } from '../platform/keyring.js'
import { createLog, type Log } from '../platform/log.js'
import { Queue } from '../platform/queue.js'
import { detectJail } from '../platform/sandbox/index.js'
import { Storage } from '../platform/storage/index.js'
import { ThreadPool } from '../platform/threads/index.js'
import type { Config } from './config.js'
import type { ThreadConfig } from './thread.js'

export async function openPlatform(config: Config): Promise<Platform> {
  const { flags } = config
  const log = createLog(flags.logLevel)
  const jail = await detectJail(flags.bubblewrap)
  if (flags.requireJail && jail.level !== 'bubblewrap')
    throw new Error(`--require-jail is set, but ${jail.reason}.`)
  const database = await connect(config, log)
  const queue = new Queue(database, log)
  const workerData: ThreadConfig = {
    storage: config.storage,
    cacheBytes: Math.floor((flags.cacheMegabytes * 2 ** 20) / flags.threads),
    sandbox: { jail, deadlineMs: flags.scriptSeconds * 1000, memoryBytes: flags.scriptMegabytes * 2 ** 20 },
  }
  if (database.embedded) queue.every('vacuum', 60, () => vacuum(database))
  return {
    log,
    database,
    queue,
    jail,
    storage: new Storage(config.storage),
    keyring: new Keyring(config.secrets.secretKey),
    threads: new ThreadPool({
      entry: new URL('./thread.js', import.meta.url),
      workerData,
      size: flags.threads,
      log,
    }),
  }
}

async function connect({ database }: Config, log: Log): Promise<Database> {
  try {
    return await openDatabase(database, log)
  } catch (error) {
    if (error instanceof SwathError || !('url' in database)) throw error
    const cause = (error as Error).cause ?? error
    // The URL itself may hold a password.
    throw new Error(`Cannot use the database at --database-url: ${messageOf(cause) || 'no connection'}.`)
  }
}

/** The embedded database has no autovacuum, so we follow autovacuum's rule: act on tables that changed by a tenth. */
async function vacuum({ db }: Database): Promise<void> {
  const { rows } = await db.execute<{ name: string }>(sql`
    select relid::regclass::text as name from pg_stat_user_tables join pg_class on oid = relid
    where n_mod_since_analyze > 50 + 0.1 * reltuples`)
  for (const { name } of rows) await db.execute(sql.raw(`vacuum analyze ${name}`))
}
