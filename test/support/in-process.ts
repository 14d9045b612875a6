// The built platform inside the test's own process, for tests that need its clock or its insides.
import { join } from 'node:path'
import { createDatabase, POSTGRES_URL } from './processes.js'
import { embeddedDataFolder } from './server.js'

/** From dist/, since the embedded database's child process cannot run TypeScript. */
export const built = (path) => import(new URL(`../../dist/${path}.js`, import.meta.url).href)

export async function openTestDatabase({ embedded = !POSTGRES_URL } = {}) {
  const { openDatabase } = await built('platform/database/index')
  const log = (await built('platform/log')).createLog('silent')
  const server = embedded ? undefined : await createDatabase()
  const options = server ? { url: server.url } : { folder: join(await embeddedDataFolder(), 'database') }
  const database = await openDatabase(options, log)
  return { database, log, options, close: () => database.close().then(() => server?.drop()) }
}
