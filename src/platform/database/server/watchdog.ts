// Tells a slow statement from a dead connection. A time limit cannot: a migration may take an hour. So when a
// statement has been silent for a while, a new connection asks the server whether it is still running it.
import type pg from 'pg'
import { ConnectionError, connectTo, disconnect } from './connect.js'
import type { Address } from './url.js'

/** A statement that waits for its answer. */
export interface Waiter {
  /** The comment that its text starts with, by which it is found in `pg_stat_activity`. */
  marker: string
  pooled: boolean
  bytesRead(): number
  /** Fails the statement and closes its connection. */
  abandon(): void
}

/** Silence is counted in ticks, so a pause of this process does not count against the server. */
const TICK_MS = 250
const MAX_QUIET_MS = 2000
const MAX_ABANDONED = 100

/** A backend that waits for the client is not working, though a large statement may take a while to arrive. */
const RUNNING = `/* swath watchdog */
  select bool_or(pid = pg_backend_pid() and starts_with(query, '/* swath watchdog')) as visible,
    array_agg(substring(query from '^/\\* swath \\w+ \\*/')) filter (
      where state = 'active' and wait_event is distinct from 'ClientWrite'
        and (wait_event is distinct from 'ClientRead' or query_start > now() - interval '2 minutes')) as markers
  from pg_stat_activity where usename = session_user`

const END_TRANSACTIONS = `
  select pg_terminate_backend(pid) from pg_stat_activity
  where usename = session_user and xact_start is not null and query ^@ any($1)`

/** Watches the statements on one server. */
export class Watchdog {
  readonly #address: Address
  readonly #timeoutMs: number
  readonly #waiters = new Map<Waiter, { silentMs: number; bytes: number }>()
  #abandoned: string[] = []
  #timer: NodeJS.Timeout | undefined
  #asking = false
  /** Counts the answers to all statements. */
  #answers = 0
  #answersWhenAsked = 0

  constructor(address: Address, timeoutMs: number) {
    this.#address = address
    this.#timeoutMs = timeoutMs
  }

  watch(waiter: Waiter): void {
    this.#waiters.set(waiter, { silentMs: 0, bytes: waiter.bytesRead() })
    this.#timer ??= setInterval(() => this.#tick(), TICK_MS).unref()
  }

  forget(waiter: Waiter, { answered }: { answered: boolean }): void {
    this.#waiters.delete(waiter)
    if (answered) this.#answers++
  }

  /** A server that missed the end of a connection keeps its transaction open, and so its locks. */
  async endAbandonedTransactions(client: pg.Client): Promise<void> {
    const markers = this.#abandoned
    if (markers.length === 0) return
    await client.query(END_TRANSACTIONS, [markers]).catch((error) => {
      // An error from the server, such as a missing privilege, would only recur.
      if (!('severity' in error)) throw error
    })
    this.#abandoned = this.#abandoned.filter((marker) => !markers.includes(marker))
  }

  #tick(): void {
    if (this.#waiters.size === 0) {
      clearInterval(this.#timer)
      this.#timer = undefined
    }
    const quietMs = Math.min(this.#timeoutMs / 2, MAX_QUIET_MS)
    for (const [waiter, state] of this.#waiters) {
      const bytes = waiter.bytesRead()
      state.silentMs = bytes === state.bytes ? state.silentMs + TICK_MS : 0
      state.bytes = bytes
      // A pooler with no free connection makes the question wait. Other answers then show that the server is up.
      const queued = waiter.pooled && this.#asking && this.#answers > this.#answersWhenAsked
      if (state.silentMs > quietMs + this.#timeoutMs && !queued) {
        this.#waiters.delete(waiter)
        this.#abandoned = [...this.#abandoned, waiter.marker].slice(-MAX_ABANDONED)
        waiter.abandon()
      } else if (state.silentMs % quietMs < TICK_MS && state.silentMs > 0 && !this.#asking) {
        void this.#ask()
      }
    }
  }

  async #ask(): Promise<void> {
    this.#asking = true
    this.#answersWhenAsked = this.#answers
    let isRunning: (waiter: Waiter) => boolean
    try {
      const [client, { rows }] = await connectTo(this.#address, this.#timeoutMs, async (client) => {
        await this.endAbandonedTransactions(client)
        return client.query<{ visible: boolean | null; markers: string[] | null }>(RUNNING)
      })
      void disconnect(client)
      // With `track_activities` off, all that is known is that the server is up.
      isRunning = ({ marker }) => !rows[0]?.visible || Boolean(rows[0].markers?.includes(marker))
    } catch (error) {
      const isUp = error instanceof ConnectionError && error.reasons.some(isRefusal)
      isRunning = ({ pooled }) => isUp || (pooled && this.#answers > this.#answersWhenAsked)
    }
    for (const [waiter, state] of this.#waiters) if (isRunning(waiter)) state.silentMs = 0
    this.#asking = false
  }
}

/** The server is up, but has no free connection, no longer accepts the password, or hides its activity. */
function isRefusal(error: unknown): boolean {
  const { code = '', message } = error as pg.DatabaseError
  return /^(53300|28|42)/.test(code) || /no more connections allowed/.test(message)
}
