import { randomUUID } from 'node:crypto'
import { cpSync, mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { PutObjectCommand } from '@aws-sdk/client-s3'
import { inject } from 'vitest'
import { client, logIn } from './client.js'
import { ADMIN, createDatabase, POSTGRES_URL, s3Client, startSwath, temporaryFolder } from './processes.js'

async function fromBroker(path) {
  const response = await fetch(inject('broker') + path)
  if (!response.ok) throw new Error(await response.text())
  return response.json()
}

/** Clients for a running server. */
export async function connect(url) {
  const admin = await logIn(url, ADMIN)
  return {
    url,
    admin,
    anonymous: client(url),
    /** A new account. `buckets` are granted read-write. */
    async account({ buckets = [], limits = [] } = {}) {
      const grants = buckets.map((bucket) => (typeof bucket === 'string' ? { bucket, write: true } : bucket))
      const made = await admin.post('/api/v1/accounts', { name: unique('account'), buckets: grants, limits })
      if (made.status !== 201) throw new Error(made.text)
      return { ...(await logIn(url, made.body)), ...made.body }
    },
  }
}

/**
 * The server that test files share, so give things `unique` names. It has the folder bucket `local`
 * and the S3 bucket `remote`, and may call 127.0.0.1.
 */
export async function sharedServer() {
  const shared = await fromBroker('/shared')
  const s3 = s3Client(shared.s3Endpoint)
  return {
    ...shared,
    ...(await connect(shared.url)),
    s3,
    /** Stores a file in `local` or `remote`, and gives its href. */
    async put(bucket, key, bytes) {
      if (bucket === 'remote') {
        await s3.send(new PutObjectCommand({ Bucket: 'imagery', Key: `prefix/${key}`, Body: bytes }))
      } else {
        mkdirSync(dirname(join(shared.folder, key)), { recursive: true })
        writeFileSync(join(shared.folder, key), bytes)
      }
      return `s3://${bucket}/${key}`
    },
  }
}

/** A data folder that holds a migrated, empty embedded database. */
export async function embeddedDataFolder() {
  const data = temporaryFolder()
  cpSync(await fromBroker('/template'), data, {
    recursive: true,
    filter: (path) => !path.endsWith('lock') && !path.endsWith('secrets.json'),
  })
  return data
}

/** A database of its own, for a test that needs other flags or kills its server. Each start costs seconds. */
export async function deployment({ embedded = !POSTGRES_URL } = {}) {
  const database = embedded ? undefined : await createDatabase()
  const data = embedded ? await embeddedDataFolder() : temporaryFolder()
  const common = ['--data', data, ...(database ? ['--database-url', database.url] : [])]
  const started = []
  const start = async (args, options) => {
    const running = await startSwath([...args, ...common], options)
    started.push(running)
    return running
  }
  return {
    data,
    databaseUrl: database?.url,
    async serve(args = [], options = {}) {
      const running = await start(['serve', '--port', '0', ...args], options)
      return { ...running, ...(await connect(running.url)) }
    },
    worker: (args = [], options = {}) => start(['worker', ...args], options),
    async close() {
      await Promise.all(started.map((running) => running.stop()))
      await database?.drop()
    },
  }
}

export const unique = (prefix) => `${prefix}-${randomUUID().slice(0, 8)}`

/** Polls until `probe` gives something truthy, and gives that. */
export async function until(probe, timeoutMs = 90_000) {
  for (const deadline = Date.now() + timeoutMs; Date.now() < deadline; await sleep(50)) {
    const result = await probe()
    if (result) return result
  }
  throw new Error(`Still waiting after ${timeoutMs} ms for ${probe}`)
}
