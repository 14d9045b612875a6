import { execFileSync } from 'node:child_process'
import { cpSync, rmSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { createDatabase, POSTGRES_URL, startS3, startSwath, temporaryFolder } from './processes.js'

/** Builds, and offers one server to all test files. It starts when first asked for, so engine tests do not wait. */
export default async function setup(project) {
  execFileSync(process.execPath, ['scripts/build.js'], { stdio: 'inherit' })
  const root = temporaryFolder()
  process.env.SWATH_TEST_TMP = root
  const cleanups = [() => rmSync(root, { recursive: true, force: true })]

  /** Making an embedded database is slow, so one is made and each server gets a copy. */
  async function makeTemplate() {
    const folder = join(root, 'template')
    await (await startSwath(['serve', '--port', '0', '--data', folder])).stop()
    return folder
  }

  async function startShared() {
    const s3 = await startS3('imagery')
    const folder = temporaryFolder()
    const data = temporaryFolder()
    const database = POSTGRES_URL && (await createDatabase())
    if (!database)
      cpSync(await get('/template'), data, { recursive: true, filter: (path) => !path.endsWith('lock') })
    const server = await startSwath([
      ...['serve', '--port', '0', '--data', data, '--allow-host', '127.0.0.1', '--s3-endpoint', s3.endpoint],
      ...['--bucket', `local=${folder}`, '--bucket', 'remote=s3://imagery/prefix', '--job-attempts', '3'],
      ...(database ? ['--database-url', database.url] : []),
    ])
    cleanups.unshift(server.stop, s3.stop, () => database?.drop())
    return { url: server.url, folder, s3Endpoint: s3.endpoint, databaseUrl: database?.url }
  }

  const makers = { '/template': makeTemplate, '/shared': startShared }
  const made = {}
  const get = (path) => {
    made[path] ??= makers[path]()
    return made[path]
  }
  const broker = createServer((request, response) =>
    get(request.url).then(
      (value) => response.end(JSON.stringify(value)),
      (error) => response.writeHead(500).end(error.stack),
    ),
  )
  await new Promise((listening) => broker.listen(0, '127.0.0.1', listening))
  project.provide('broker', `http://127.0.0.1:${broker.address().port}`)

  return async () => {
    broker.close()
    for (const cleanup of cleanups) await cleanup()
  }
}
