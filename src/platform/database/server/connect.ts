import pg from 'pg'
import { messageOf } from '../../../errors.js'
import { sslAttempts, sslConfig } from './ssl.js'
import type { Address } from './url.js'

/** SQLSTATE for "unable to establish a connection". */
const CANNOT_CONNECT = '08001'
const CLOSE_MS = 1000

/** No connection could be made. `reasons` are the errors of the attempts. */
export class ConnectionError extends Error {
  readonly code = CANNOT_CONNECT
  readonly reasons: unknown[]

  constructor(reasons: unknown[], message = [...new Set(reasons.map(describe))].join('; ')) {
    super(message)
    this.reasons = reasons
  }
}

const describe = (error: unknown): string =>
  error instanceof AggregateError ? error.errors.map(describe).join('; ') : messageOf(error)

/** Connects to one server, with or without SSL as its mode says, and runs `first`. Both have one time limit. */
export async function connectTo<T>(
  address: Address,
  timeoutMs: number,
  first: (client: pg.Client) => Promise<T>,
): Promise<[pg.Client, T]> {
  const reasons: unknown[] = []
  let client: pg.Client | undefined
  let late = false
  const timer = setTimeout(() => {
    late = true
    client?.connection.stream.destroy(new Error(`no answer in ${timeoutMs / 1000} s`))
  }, timeoutMs)
  try {
    for (const encrypted of sslAttempts(address.ssl)) {
      let connected = false
      try {
        const ssl = encrypted ? await sslConfig(address.ssl) : { ssl: false }
        if (late) break
        client = new pg.Client({
          application_name: 'swath',
          connectionString: address.connectionString,
          // Keeps firewalls from forgetting a connection during a long statement.
          keepAlive: true,
          keepAliveInitialDelayMillis: 30_000,
          ...ssl,
        })
        // Without a listener, a dropped connection would end the process.
        client.on('error', () => {})
        await client.connect()
        connected = true
        return [client, await first(client)]
      } catch (error) {
        client?.connection.stream.destroy()
        // That a server has no SSL does not explain why it refused a connection without it.
        const optional = sslAttempts(address.ssl).length > 1
        if (!(optional && /does not support SSL/.test(messageOf(error)))) reasons.push(error)
        if (late || connected) break
      }
    }
    throw new ConnectionError(reasons)
  } finally {
    clearTimeout(timer)
  }
}

/** A server that has stopped answering never confirms the close, so it is not waited for long. */
export async function disconnect(client: pg.Client): Promise<void> {
  const timer = setTimeout(() => client.connection.stream.destroy(), CLOSE_MS)
  await client.end()
  clearTimeout(timer)
}
