// Starts real `swath` processes and what they need, on loopback. The tests and the benchmarks share it.
import { execFile, spawn } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { mkdtempSync, realpathSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3'
import pg from 'pg'

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true'

export const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))
export const ADMIN = { clientId: 'test-admin', clientSecret: 'test-admin-secret' }
export const S3_CREDENTIALS = { accessKeyId: 'test', secretAccessKey: 'test' }
/** A PostgreSQL server in which tests may make databases. Without it they use the embedded one. */
export const POSTGRES_URL = process.env.SWATH_TEST_DATABASE_URL || undefined

const environment = (extra) => ({
  PATH: process.env.PATH,
  SWATH_CLIENT_ID: ADMIN.clientId,
  SWATH_CLIENT_SECRET: ADMIN.clientSecret,
  SWATH_SECRET_KEY: 'test-secret-key',
  SWATH_LOG_LEVEL: 'error',
  AWS_ACCESS_KEY_ID: S3_CREDENTIALS.accessKeyId,
  AWS_SECRET_ACCESS_KEY: S3_CREDENTIALS.secretAccessKey,
  AWS_EC2_METADATA_DISABLED: 'true',
  ...extra,
})

/** Under a test run's own folder where there is one, which is removed at its end. */
export const temporaryFolder = () =>
  realpathSync(mkdtempSync(join(process.env.SWATH_TEST_TMP ?? tmpdir(), 'swath-')))

/** Runs a command to its end. */
export function swath(args, { env, cwd, main = MAIN } = {}) {
  return new Promise((resolve) => {
    execFile(process.execPath, [main, ...args], { env: environment(env), cwd }, (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, stdout, stderr }),
    )
  })
}

/** Starts `serve` or `worker` and waits until it says that it is ready. */
export async function startSwath(args, { env, cwd, main = MAIN, quiet = false } = {}) {
  const child = spawn(process.execPath, [main, ...args], { env: environment(env), cwd })
  const exited = once(child, 'exit')
  const output = { stdout: '', stderr: '' }
  child.stderr.on('data', (data) => {
    output.stderr += data
    if (!quiet) process.stderr.write(data)
  })
  const url = await new Promise((resolve, reject) => {
    child.stdout.on('data', (data) => {
      output.stdout += data
      const ready = /Swath (?:is ready at (\S+)|worker is ready)/.exec(output.stdout)
      if (ready) resolve(ready[1])
    })
    child.on('close', () => reject(new Error(`swath ${args[0]} did not start: ${output.stderr}`)))
  })
  /** Gives the exit code. */
  const stop = async (signal = 'SIGTERM') => {
    child.kill(signal)
    return (await exited)[0]
  }
  return { url, pid: child.pid, output, stop }
}

/** An empty database on a PostgreSQL server. */
export async function createDatabase(serverUrl = POSTGRES_URL) {
  const name = `swath_test_${randomUUID().replaceAll('-', '')}`
  const run = async (statement) => {
    const client = new pg.Client(serverUrl)
    await client.connect()
    await client.query(statement).finally(() => client.end())
  }
  await run(`create database ${name}`)
  const url = Object.assign(new URL(serverUrl), { pathname: `/${name}` }).href
  return { url, drop: () => run(`drop database ${name} with (force)`) }
}

/** A local S3 server with these buckets. */
export async function startS3(...buckets) {
  const { buildApp } = await import('fauxqs')
  const app = buildApp({ logger: false })
  const endpoint = await app.listen({ host: '127.0.0.1', port: 0 })
  const client = s3Client(endpoint)
  for (const Bucket of buckets) await client.send(new CreateBucketCommand({ Bucket }))
  client.destroy()
  return { endpoint, server: app.server, stop: () => app.close() }
}

export const s3Client = (endpoint) =>
  new S3Client({ endpoint, region: 'us-east-1', forcePathStyle: true, credentials: S3_CREDENTIALS })
