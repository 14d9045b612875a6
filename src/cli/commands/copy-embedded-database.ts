import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { copyDatabase, type Database, openDatabase } from '../../platform/database/index.js'
import { requeueAll } from '../../platform/jobs/index.js'
import { createLog } from '../../platform/log.js'
import type { CommonFlags } from '../config/config.js'
import { connect } from '../server/platform.js'

export async function moveDatabase({ data, databaseUrl }: Pick<CommonFlags, 'data' | 'databaseUrl'>) {
  if (!databaseUrl)
    throw new Error('The target database is missing. Set --database-url to a PostgreSQL database.')
  const folder = join(data, 'database')
  if (!existsSync(folder))
    throw new Error(`There is no embedded database in ${data}. Set --data to the server's data folder.`)
  const log = createLog('warn')
  const to = await connect({ url: databaseUrl, env: process.env }, log)
  try {
    await checkEmpty(to)
    const from = await openDatabase({ folder }, log)
    try {
      for (const [table, rows] of await copyDatabase(from, to))
        console.log(`${String(rows).padStart(10)}  ${table}`)
      await requeueAll(to.db)
    } finally {
      await from.close()
    }
  } finally {
    await to.close()
  }
  console.log('Done. Start the server with --database-url, and the same --data folder and buckets as before.')
}

/** A database still counts as empty if a server only started on it, which adds the administrator's account. */
async function checkEmpty({ pool }: Database): Promise<void> {
  const { rows } = await pool.query<{ used: boolean }>(
    'select (select count(*) > 1 from accounts) or exists (select from collections) or exists (select from usage) as used',
  )
  if (rows[0]?.used)
    throw new Error('The database at --database-url already contains data. Use an empty database.')
}
