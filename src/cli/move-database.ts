import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { copyDatabase, type Database, openDatabase } from '../platform/database/index.js'
import { createLog } from '../platform/log.js'
import { Queue } from '../platform/queue.js'
import { connect } from './platform.js'

export async function moveDatabase({
  data,
  databaseUrl,
}: {
  data: string
  databaseUrl?: string
}): Promise<void> {
  if (!databaseUrl) throw new Error('Name the PostgreSQL database with --database-url.')
  const folder = join(data, 'database')
  if (!existsSync(folder))
    throw new Error(`There is no embedded database in ${data}. Name its folder with --data.`)
  const log = createLog('warn')
  const to = await connect({ url: databaseUrl }, log)
  try {
    await refuseIfUsed(to)
    const from = await openDatabase({ folder }, log)
    try {
      await new Queue(to, log).mirror(from)
      for (const [table, rows] of await copyDatabase(from, to))
        console.log(`${String(rows).padStart(10)}  ${table}`)
    } finally {
      await from.close()
    }
  } finally {
    await to.close()
  }
  console.log('Done. Start the server with --database-url, and the same --data folder and buckets as before.')
}

/** A server that merely started on it has left nothing but the administrator's account. */
async function refuseIfUsed({ pool }: Database): Promise<void> {
  const { rows } = await pool.query<{ used: boolean }>(
    'select (select count(*) > 1 from accounts) or exists (select from collections) or exists (select from usage) as used',
  )
  if (rows[0]?.used)
    throw new Error('The database at --database-url has been used already. Name an empty one.')
}
