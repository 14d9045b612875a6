import { setTimeout as sleep } from 'node:timers/promises'
import type pg from 'pg'
import { messageOf } from '../../../errors.js'
import type { Log } from '../../log.js'
import { QUERY_TIME_LIMIT_MS } from '../errors.js'
import { createPool, type Driver } from '../pool.js'
import { ConnectionError } from './connect.js'
import { poolClientOf } from './pool-client.js'
import { type Host, hostOf, Session, type Settings } from './session.js'
import { parseServerUrl } from './url.js'

const SETUP_LOCK = 0x73776174
const TRY_LOCK = `select pg_try_advisory_xact_lock(coalesce(hashtextextended($1, 0), ${SETUP_LOCK})) as locked`
const LOCK_POLL_MS = 100
const LOCK_HEARTBEAT_MS = 500

/** A new connection must load PostGIS and plan its statements again, so idle connections are kept for a long time. */
const IDLE_MS = 120_000
/** A pooler keeps the backend, and in session mode other processes may be waiting for it. */
const POOLED_IDLE_MS = 2000

export function serverDriver(url: string, env: NodeJS.ProcessEnv, log: Log): Driver {
  const { addresses, timeoutMs, mustBeWritable, statementTimeoutMs } = parseServerUrl(url, env)
  const hosts = addresses.map((address) => hostOf(address, timeoutMs))

  function poolWith(settings: Settings): pg.Pool {
    const Client = poolClientOf(async () => {
      const session = await openSession(hosts, settings, mustBeWritable)
      pool.options.idleTimeoutMillis = session.pooled ? POOLED_IDLE_MS : IDLE_MS
      return session
    })
    const pool = createPool({ Client, max: 10, connectionTimeoutMillis: 15_000 }, log)
    return pool
  }

  // JIT compilation costs PostGIS queries far more than it saves.
  const values = { jit: 'off', ...(statementTimeoutMs ? { statement_timeout: statementTimeoutMs } : {}) }
  const pool = poolWith({ values, always: Boolean(statementTimeoutMs) })
  // A separate pool keeps slow searches from blocking writes. Parallel workers are off, because starting them takes
  // ten times as long as a typical search.
  const searches = poolWith({
    values: { statement_timeout: QUERY_TIME_LIMIT_MS, max_parallel_workers_per_gather: 0, ...values },
    always: true,
  })
  return {
    pool,
    queryWithTimeout: (text, values) => searches.query(text, values),
    exclusively: (work, name) => withLock(pool, work, name),
    async close() {
      await Promise.all([pool.end(), searches.end()])
    },
  }
}

/** A session on the first writable host, or else on a read-only one. The host that was used last is tried first. */
async function openSession(hosts: Host[], settings: Settings, mustBeWritable: boolean): Promise<Session> {
  const failures: string[] = []
  let readOnly: Session | undefined
  for (const host of [...hosts]) {
    const name = hosts.length > 1 ? `${host.address.host}:${host.address.port}: ` : ''
    const session = await Session.open(host, settings).catch((error) => {
      failures.push(name + messageOf(error))
    })
    if (!session) continue
    if (!session.readOnly) {
      hosts.unshift(...hosts.splice(hosts.indexOf(host), 1))
      void readOnly?.close()
      // Reads from a former primary would miss what is now written here.
      for (const one of hosts)
        for (const other of one.sessions) if (one !== host || other.readOnly) other.retire()
      return session
    }
    failures.push(`${name}the server is read-only`)
    if (readOnly || mustBeWritable) void session.close()
    else readOnly = session
  }
  if (readOnly?.usable) return readOnly
  throw new ConnectionError([], failures.join('; '))
}

/** The lock belongs to a transaction, because a pooler would leave a session's lock on a backend that others use. */
async function withLock<T>(pool: pg.Pool, work: () => Promise<T>, name: string | undefined): Promise<T> {
  const client = await pool.connect()
  let heartbeat: NodeJS.Timeout | undefined
  try {
    // A process that waited inside the transaction would hold one of the pooler's backends.
    for (;;) {
      await client.query('begin')
      const { rows } = await client.query(TRY_LOCK, [name ?? null])
      if (rows[0].locked) break
      await client.query('rollback')
      await sleep(LOCK_POLL_MS)
    }
    // Servers and poolers may end a transaction that is idle.
    await client.query('set local idle_in_transaction_session_timeout = 0')
    heartbeat = setInterval(() => client.query('select').catch(() => {}), LOCK_HEARTBEAT_MS)
    return await work()
  } finally {
    clearInterval(heartbeat)
    const failure = await client.query('rollback').then(() => false, Boolean)
    client.release(failure)
  }
}
