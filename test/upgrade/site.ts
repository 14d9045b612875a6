// One installation, which first the release and then today's build runs on the same port.

import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { request } from 'node:http'
import { dirname, join } from 'node:path'
import { json } from 'node:stream/consumers'
import { GetObjectCommand, PutObjectCommand } from '@aws-sdk/client-s3'
import { providersFile } from '../support/dataimport.js'
import { serve } from '../support/loopback.js'
import {
  createDatabase,
  s3Client,
  startS3,
  startSwath,
  swath,
  temporaryFolder,
} from '../support/processes.js'
import { PLANET_KEYS, startPlanetMock } from '../support/providers/planet.js'
import { connect, until } from '../support/server.js'
import { geotiff } from '../support/tiff.js'
import { RELEASED_MAIN } from './release.js'

/** Forwards requests to S3, except those that are held. A held request is never answered, so its job stays active. */
async function startHoldingProxy(target) {
  const rules = []
  const server = await serve((incoming, outgoing) => {
    const { method, headers, url } = incoming
    const rule = rules.find(({ pattern }) => pattern.test(`${method} ${url}`))
    if (rule && rule.matched++ >= rule.after) return
    const forwarded = request(target + url, { method, headers }, (response) =>
      response.pipe(outgoing.writeHead(response.statusCode, response.headers)),
    )
    incoming.pipe(forwarded.on('error', () => outgoing.destroy()))
  })
  return {
    ...server,
    /** Holds the matching requests, except the first `after`. Returns a function that waits until some are held. */
    hold(pattern, after = 0) {
      const rule = { pattern: new RegExp(pattern), after, matched: 0 }
      rules.push(rule)
      return (count = 1) =>
        until(() => rule.matched >= after + count, 30_000).catch(() =>
          Promise.reject(new Error(`No request for ${pattern}`)),
        )
    },
    stopHolding: () => rules.splice(0),
  }
}

/** Until it is `open`, it never answers /hold and answers 503 to /fail. */
async function startWebhookReceiver() {
  const receiver = { open: false, attempts: [], accepted: [] }
  const server = await serve(async (incoming, response) => {
    const call = { ...(await json(incoming)), authorization: incoming.headers.authorization }
    receiver.attempts.push(call)
    if (!receiver.open && incoming.url === '/hold') return
    if (!receiver.open && incoming.url === '/fail') return response.writeHead(503).end()
    receiver.accepted.push(call)
    response.end()
  })
  return Object.assign(receiver, server)
}

/** With `move`, the embedded database is moved to PostgreSQL as part of the upgrade. */
export async function createSite({ embedded = false, move = false }) {
  const s3 = await startS3('imagery')
  const [proxy, webhooks, planet] = await Promise.all([
    startHoldingProxy(s3.endpoint),
    startWebhookReceiver(),
    startPlanetMock(),
  ])
  const bucketClient = s3Client(s3.endpoint)
  const database = embedded && !move ? undefined : await createDatabase()
  const [data, local, served] = [temporaryFolder(), temporaryFolder(), join(temporaryFolder(), 'served')]
  mkdirSync(served)
  writeFileSync(join(served, 'scene_20240601.tif'), geotiff())
  const providers = providersFile({
    orderPollSeconds: 0.5,
    subscriptionPollSeconds: 2,
    planet: { url: planet.url, apiKey: PLANET_KEYS.operator },
  })
  const buckets = [`local=${local}`, 'remote=s3://imagery/remote']
  // With no key in the environment, the server stores one in its data folder.
  const env = embedded ? { SWATH_SECRET_KEY: '' } : {}
  const processes = []
  const start = async (args, options) => {
    processes.push(await startSwath([...args, served], options))
    return processes.at(-1)
  }

  const site = {
    proxy,
    webhooks,
    planet,
    local,
    async put(bucket, key, bytes) {
      if (bucket === 'remote') {
        await bucketClient.send(
          new PutObjectCommand({ Bucket: 'imagery', Key: `remote/${key}`, Body: bytes }),
        )
      } else {
        mkdirSync(dirname(join(local, key)), { recursive: true })
        writeFileSync(join(local, key), bytes)
      }
      return `s3://${bucket}/${key}`
    },
    async read(href) {
      const [, bucket, key] = /^s3:\/\/(\w+)\/(.+)/.exec(href)
      if (bucket === 'local') return readFileSync(join(local, key))
      const { Body } = await bucketClient.send(
        new GetObjectCommand({ Bucket: 'imagery', Key: `remote/${key}` }),
      )
      return Buffer.from(await Body.transformToByteArray())
    },

    async startRelease() {
      const flags = [
        ...['--port', '0', '--data', data, '--threads', '2', '--allow-host', '127.0.0.1'],
        ...['--providers', providers, '--s3-endpoint', proxy.url, '--storage', 's3://imagery/storage'],
        ...buckets.flatMap((bucket) => ['--bucket', bucket]),
        ...(embedded ? [] : ['--database-url', database.url]),
      ]
      const { url } = await start(['serve', ...flags], { env, main: RELEASED_MAIN })
      Object.assign(site, await connect(url))
    },

    /** Kills the release, and starts today's build with the same settings, given as variables. */
    async upgrade() {
      await processes[0].stop('SIGKILL')
      proxy.stopHolding()
      webhooks.open = true
      planet.paused = false
      const variables = {
        ...env,
        SWATH_PORT: new URL(site.url).port,
        SWATH_HOST: '127.0.0.1',
        SWATH_DATA: data,
        SWATH_THREADS: '2',
        SWATH_ALLOW_HOST: '127.0.0.1',
        SWATH_PROVIDERS: providers,
        SWATH_STORAGE: 's3://imagery/storage',
        SWATH_BUCKET: buckets.join(),
        ...(database
          ? { SWATH_DATABASE_URL: database.url, SWATH_NO_WORKER: 'true', SWATH_S3_ENDPOINT: proxy.url }
          : { AWS_ENDPOINT_URL: proxy.url }),
      }
      if (move) {
        const { code, stderr } = await swath(['move-database'], { env: variables })
        if (code !== 0) throw new Error(stderr)
      }
      await start(['serve'], { env: variables })
      if (database) await start(['worker'], { env: variables })
    },

    async close() {
      await Promise.all(processes.map((running) => running.stop('SIGKILL')))
      for (const server of [proxy, webhooks, planet]) server.close()
      bucketClient.destroy()
      await s3.stop()
      await database?.drop()
    },
  }
  return site
}
