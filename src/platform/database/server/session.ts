import { randomBytes } from 'node:crypto'
import type { Socket } from 'node:net'
import pg from 'pg'
import { connectTo, disconnect } from './connect.js'
import type { Address } from './url.js'
import { type Waiter, Watchdog } from './watchdog.js'

/** A server, and this process's sessions on it. */
export interface Host {
  address: Address
  timeoutMs: number
  watchdog: Watchdog
  sessions: Set<Session>
}

export const hostOf = (address: Address, timeoutMs: number): Host => ({
  address,
  timeoutMs,
  watchdog: new Watchdog(address, timeoutMs),
  sessions: new Set(),
})

export interface Settings {
  values: Record<string, string | number>
  /** Whether a statement outside a transaction needs them too. Behind a pooler, that costs two round trips. */
  always: boolean
}

const READ_ONLY = '25006'
/** How soon a writable server is looked for again. */
const READ_ONLY_LIFETIME_MS = 5000

const DESCRIBE = `select pg_backend_pid() as pid, current_setting('transaction_read_only') = 'on' as "readOnly"`

/** The server then notices a client machine that is gone, and releases its locks, in minutes instead of hours. */
const KEEPALIVE = { tcp_keepalives_idle: 60, tcp_keepalives_interval: 10 }

const assignments = (command: string, values: Settings['values']) =>
  Object.entries(values)
    .map(([name, value]) => `${command} ${name} = ${value}`)
    .join('; ')

/**
 * One connection to PostgreSQL or to a pooler. A pooler may run each transaction on another backend, so behind one
 * there are no prepared statements, and settings last for one transaction.
 */
export class Session implements Waiter {
  readonly marker = `/* swath ${randomBytes(8).toString('hex')} */`
  readonly pooled: boolean
  readonly readOnly: boolean
  /** False once it is lost, or should be replaced. */
  usable = true
  onLost: (error: Error) => void = () => {}
  readonly #host: Host
  readonly #client: pg.Client
  readonly #settings: Settings
  #last: Promise<unknown> = Promise.resolve()
  #statements = 0

  static async open(host: Host, settings: Settings): Promise<Session> {
    const [client, facts] = await connectTo(host.address, host.timeoutMs, async (client) => {
      const { pid, readOnly } = (await client.query(DESCRIBE)).rows[0]
      // A pooler makes up the process id that it gives a client.
      const pooled = pid !== (client as pg.Client & { processID: number }).processID
      // Poolers refuse most settings as startup parameters. They do keep each client's time zone.
      const own = pooled ? {} : { ...KEEPALIVE, ...settings.values }
      await client.query(assignments('set', { timezone: `'UTC'`, ...own }))
      await host.watchdog.endAbandonedTransactions(client)
      return { pooled, readOnly }
    })
    return new Session(host, client, settings, facts)
  }

  private constructor(
    host: Host,
    client: pg.Client,
    settings: Settings,
    { pooled, readOnly }: Pick<Session, 'pooled' | 'readOnly'>,
  ) {
    this.#host = host
    this.#client = client
    this.#settings = settings
    this.pooled = pooled
    this.readOnly = readOnly
    host.sessions.add(this)
    client.on('error', (error) => this.#lose(error))
    if (readOnly) setTimeout(() => this.retire(), READ_ONLY_LIFETIME_MS).unref()
  }

  /** Statements run one at a time, in the order of the calls. */
  query(config: pg.QueryConfig, values?: unknown[]): Promise<pg.QueryResult> {
    const run = () => (this.pooled ? this.#runPooled(config, values) : this.#run(config, values))
    const result = this.#statements++ === 0 ? run() : this.#last.then(run)
    const ended = () => this.#statements--
    this.#last = result.then(ended, ended)
    return result
  }

  close(): Promise<void> {
    this.usable = false
    this.#host.sessions.delete(this)
    return disconnect(this.#client)
  }

  /** Replaces the connection as soon as nothing uses it. */
  retire(): void {
    this.usable = false
    const idle = this.#statements === 0 && this.#client.getTransactionStatus() === 'I'
    if (idle) this.#drop('looking for a server that answers and is writable')
  }

  bytesRead(): number {
    return (this.#client.connection.stream as Socket).bytesRead
  }

  abandon(): void {
    this.#drop('the server stopped answering')
    // The others are probably dead too, and each would take as long to show it.
    this.#retireAll()
  }

  async #runPooled({ name: _, ...config }: pg.QueryConfig, values?: unknown[]): Promise<pg.QueryResult> {
    const begin = async (text: string) => {
      const results = await this.#run({ text: `${text}; ${assignments('set local', this.#settings.values)}` })
      return (results as unknown as pg.QueryResult[])[0] as pg.QueryResult
    }
    if (/^begin\b[\w ]*$/.test(config.text)) return begin(config.text)
    if (!this.#settings.always || this.#client.getTransactionStatus() !== 'I')
      return this.#run(config, values)
    await begin('begin')
    const result = await this.#run(config, values).catch(async (error) => {
      await this.#run({ text: 'rollback' }).catch(() => {})
      throw error
    })
    await this.#run({ text: 'commit' })
    return result
  }

  async #run(config: pg.QueryConfig, values?: unknown[]): Promise<pg.QueryResult> {
    const { watchdog } = this.#host
    watchdog.watch(this)
    try {
      const result = await this.#client.query({ ...config, text: `${this.marker} ${config.text}` }, values)
      watchdog.forget(this, { answered: true })
      return result
    } catch (error) {
      watchdog.forget(this, { answered: false })
      const demoted = error instanceof pg.DatabaseError && error.code === READ_ONLY && !this.readOnly
      if (demoted) this.#retireAll()
      throw error
    }
  }

  #retireAll(): void {
    for (const session of this.#host.sessions) session.retire()
  }

  #drop(reason: string): void {
    const error = new Error(`Connection terminated: ${reason}`)
    this.#client.connection.stream.destroy(error)
    // At once, or the pool could still hand it out.
    this.#lose(error)
  }

  #lose(error: Error): void {
    this.usable = false
    if (this.#host.sessions.delete(this)) this.onLost(error)
  }
}
