// The built platform inside the test's own process, for tests that need its clock or its insides.
import { join } from 'node:path'
import { createDatabase, POSTGRES_URL } from './processes.js'
import { embeddedDataFolder } from './server.js'

/** From dist/, since the embedded database's child process cannot run TypeScript. */
export const built = (path) => import(new URL(`../../dist/${path}.js`, import.meta.url).href)

async function open(options) {
  const { openDatabase } = await built('platform/database/index')
  const log = (await built('platform/log')).createLog('silent')
  return { database: await openDatabase(options, log), log }
}

const optionsOf = (url, data) => (url ? { url, env: {} } : { folder: join(data, 'database') })

export async function openTestDatabase({ embedded = !POSTGRES_URL } = {}) {
  const server = embedded ? undefined : await createDatabase()
  const options = optionsOf(server?.url, embedded && (await embeddedDataFolder()))
  const { database, log } = await open(options)
  return { database, log, options, close: () => database.close().then(() => server?.drop()) }
}

/** Runs SQL on the database of a deployment whose servers are stopped. */
export async function runSql({ databaseUrl, data }, text, values) {
  const { database } = await open(optionsOf(databaseUrl, data))
  await database.pool.query(text, values).finally(() => database.close())
}
