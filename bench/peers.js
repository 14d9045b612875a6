// Runs other servers beside Swath, and compares their speed.
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { Agent, request } from 'node:http'
import { createServer } from 'node:net'
import { availableParallelism } from 'node:os'
import { buffer } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import pg from 'pg'
import { environmentFor } from '../scripts/python.js'
import { median, quantile, residentMb, spread } from './support.js'

const pythonOf = (name) => environmentFor(`bench/python/${name}.txt`, `.venv/${name}`)

export const pypgstac = (databaseUrl, ...args) =>
  promisify(execFile)(pythonOf('peers'), ['-m', 'pypgstac.pypgstac', '--dsn', databaseUrl, ...args])

export async function runSql(databaseUrl, ...statements) {
  const client = new pg.Client(databaseUrl)
  await client.connect()
  try {
    for (const statement of statements) await client.query(statement)
  } finally {
    await client.end()
  }
}

export function postgresVariables(databaseUrl) {
  const { hostname, port, username, password, pathname } = new URL(databaseUrl)
  return {
    PGHOST: hostname,
    PGPORT: port,
    PGUSER: username,
    PGPASSWORD: password || 'none',
    PGDATABASE: pathname.slice(1),
  }
}

/** Calls `use` with an ASGI app under uvicorn, with a worker for each core. */
export async function withPeer(environment, app, variables, use) {
  const probe = createServer().listen(0, '127.0.0.1')
  await once(probe, 'listening')
  const { port } = probe.address()
  probe.close()
  const flags = `--host 127.0.0.1 --port ${port} --workers ${availableParallelism()} --timeout-worker-healthcheck 300 --timeout-keep-alive 600 --no-access-log --log-level error --app-dir bench/python`
  const child = spawn(pythonOf(environment), ['-m', 'uvicorn', ...app.split(' '), ...flags.split(' ')], {
    env: {
      PATH: process.env.PATH,
      AWS_EC2_METADATA_DISABLED: 'true',
      PYTHONWARNINGS: 'ignore',
      ...variables,
    },
    stdio: ['ignore', 'ignore', 'inherit'],
  })
  const exited = once(child, 'exit')
  try {
    const url = `http://127.0.0.1:${port}`
    while (!(await fetch(`${url}/absent`).catch(() => sleep(200)))) {
      if (child.exitCode !== null) throw new Error(`${app} did not start.`)
    }
    return await use({ url, pid: child.pid })
  } finally {
    child.kill()
    await exited
  }
}

const agent = new Agent({ keepAlive: true, timeout: 60_000 })

/** Lighter than `fetch`, as the client shares the servers' cores. It asks for no compression. */
export async function call({ url, body, headers }) {
  const options = {
    agent,
    method: body ? 'POST' : 'GET',
    headers: { ...(body && { 'content-type': 'application/json' }), ...headers },
  }
  const [response] = await once(request(url, options).end(body && JSON.stringify(body)), 'response')
  const bytes = await buffer(response)
  if (response.statusCode !== 200) throw new Error(`${url} answered ${response.statusCode}: ${bytes}`)
  return bytes
}

export async function load({ pid, requestAt }, { first, count, seconds, clients }) {
  const times = []
  let [next, bytes, peakMb] = [first, 0, residentMb(pid)]
  const requests = count && (await Promise.all(Array.from({ length: count }, (_, i) => requestAt(first + i))))
  const sampler = setInterval(() => {
    peakMb = Math.max(peakMb, residentMb(pid))
  }, 250)
  const start = performance.now()
  const more = () => (count ? next < first + count : performance.now() < start + 1000 * seconds)
  const client = async () => {
    while (more()) {
      const sent = performance.now()
      const { length } = await call(requests ? requests[next++ - first] : requestAt(next++))
      bytes += length
      times.push(performance.now() - sent)
    }
  }
  await Promise.all(Array.from({ length: clients }, client)).finally(() => clearInterval(sampler))
  return { rate: (1000 * times.length) / (performance.now() - start), times, bytes, peakMb }
}

/** V8 needs several hundred requests to optimise a path. */
const WARM_UP_MS = 10_000

/**
 * Loads each side in turn, after rounds to warm up. A side is `{pid, requestAt(i)}`; both get the same series of
 * requests, and each round a new stretch of it. A round is `count` requests, or else lasts `seconds`.
 */
export async function race(ours, theirs, { rounds = 3, clients = 4, ...length }) {
  const results = [[], []]
  for (const side of [ours, theirs]) {
    for (let first = 0, spent = 0; spent < WARM_UP_MS; ) {
      const { rate, times } = await load(side, { ...length, clients, first })
      first += times.length
      spent += (1000 * times.length) / rate
    }
  }
  for (let round = 1; round <= rounds; round++) {
    for (const [i, side] of [ours, theirs].entries())
      results[i].push(await load(side, { ...length, clients, first: 100_000 * round }))
  }
  const [swath, peer] = results.map((runs) => {
    const times = runs.flatMap((run) => run.times)
    return {
      rate: median(runs.map(({ rate }) => rate)),
      medianMs: median(times),
      p99Ms: quantile(times, 0.99),
      bytes: runs.reduce((sum, { bytes }) => sum + bytes, 0) / times.length,
      peakMb: Math.max(...runs.map(({ peakMb }) => peakMb)),
    }
  })
  const ratios = results[0].map(({ rate }, round) => rate / results[1][round].rate)
  return { swath, peer, ratio: median(ratios), ratios: spread(ratios) }
}
