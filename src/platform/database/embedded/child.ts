// The process that holds the embedded database. Its working directory is the database's folder.
import { existsSync, renameSync, rmSync } from 'node:fs'
import { resolve } from 'node:path'
import { PGlite } from '@electric-sql/pglite'
import { messageOf } from '../../../errors.js'
import { lockWorkingDirectory } from './lock.js'
import { trimmedPostgis } from './postgis.js'
import type { Greeting } from './postgres.js'

const CLUSTER = 'cluster'
const UNFINISHED = 'cluster.new'

async function open(): Promise<PGlite> {
  if (!(await lockWorkingDirectory())) {
    throw new Error('another Swath server is using it. Stop that one, or choose another --data folder')
  }
  // Made under another name, so that a first start which is interrupted leaves nothing half-built.
  if (!existsSync(CLUSTER)) {
    rmSync(UNFINISHED, { recursive: true, force: true })
    await (await PGlite.create(resolve(UNFINISHED))).close()
    renameSync(UNFINISHED, CLUSTER)
  }
  const pglite = await PGlite.create(resolve(CLUSTER), { extensions: { postgis: trimmedPostgis } })
  await pglite.exec(`set timezone = 'UTC'; set work_mem = '32MB'`)
  exitOnForeignException(pglite)
  return pglite
}

/**
 * PGlite swallows C++ exceptions from GEOS and carries on with a corrupt session, which may then report
 * commits that never happened. SQL errors unwind as `ExitStatus`; after anything else we must not go on.
 */
function exitOnForeignException(pglite: PGlite): void {
  const module = pglite.Module
  const step = module._PostgresMainLoopOnce
  module._PostgresMainLoopOnce = () => {
    try {
      step()
    } catch (error) {
      if ((error as Error | undefined)?.name !== 'ExitStatus') process.kill(process.pid, 'SIGKILL')
      throw error
    }
  }
}

const greet = (greeting: Greeting) => new Promise((sent) => process.send?.(greeting, sent))

// Ctrl-C reaches the whole process group, but the server still needs us while it drains.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => {})

try {
  const pglite = await open()
  const close = () => pglite.close().finally(() => process.exit(0))
  if (!process.connected) await close()
  process.on('disconnect', close)
  process.on('message', (messages: Uint8Array) => {
    process.send?.(pglite.execProtocolRawSync(messages), () => {})
  })
  await greet({ ready: true })
} catch (error) {
  await greet({ ready: false, reason: messageOf(error) })
  process.exit(1)
}
