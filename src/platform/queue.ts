import { setTimeout as sleep } from 'node:timers/promises'
import { sql } from 'drizzle-orm'
import PgBoss from 'pg-boss'
import { isTransient } from '../errors.js'
import type { Database, Db } from './database/index.js'
import type { Log } from './log.js'

/** A kind of background work. Its data is ids only, and `run` must be safe to repeat. */
export interface JobKind<Data> {
  name: string
  /** Jobs of this kind that one process runs at once. Kinds do not compete for these slots. */
  concurrency: number
  /** Tries before `giveUp`; 5 by default. A try whose process died counts. */
  attempts?: number
  run(data: Data, signal: AbortSignal): Promise<void>
  /** Records the failure in our tables, after the last try or at once for an error below 500. */
  giveUp(data: Data, error: unknown): Promise<void>
}

export interface SendOptions {
  /** Higher runs first. A list has one for each job. */
  priority?: number | readonly number[]
  delaySeconds?: number
}

export interface JobSender<Data> {
  /** Enqueues in the caller's transaction, so the jobs exist exactly when their rows do. */
  send(tx: Db, data: readonly Data[], options?: SendOptions): Promise<void>
}

interface Registered {
  kind: JobKind<unknown>
  running: Map<string, Promise<void>>
}

/** pg-boss has no heartbeat, so we renew running jobs ourselves: a dead worker's are retried this soon. */
const LEASE_SECONDS = 15
const FASTEST_POLL_MS = 10
const SLOWEST_POLL_MS = 1000

/** Background jobs and periodic chores. Any process may send; those that call `work` also run them. */
export class Queue {
  readonly #database: Database
  readonly #log: Log
  readonly #boss: PgBoss
  readonly #kinds: Registered[] = []
  readonly #chores: { name: string; seconds: number; run: () => Promise<unknown> }[] = []
  readonly #loops: Promise<void>[] = []
  readonly #stopping = new AbortController()
  readonly #abandoning = new AbortController()
  #pollMs = FASTEST_POLL_MS
  #interrupt = () => {}

  constructor(database: Database, log: Log) {
    this.#database = database
    this.#log = log
    const db = { executeSql: (text: string, values: unknown[]) => database.pool.query(text, values) }
    this.#boss = new PgBoss({ db, supervise: false, schedule: false })
  }

  /** Declares a kind of job. Call it before `start`. */
  define<Data extends object>(kind: JobKind<Data>): JobSender<Data> {
    this.#kinds.push({ kind, running: new Map() })
    return {
      send: async (tx, data, { priority = 0, delaySeconds = 0 } = {}) => {
        if (data.length === 0) return
        const startAfter = delaySeconds > 0 ? new Date(Date.now() + delaySeconds * 1000) : undefined
        const jobs = data.map((one, i) => ({
          name: kind.name,
          data: one,
          priority: typeof priority === 'number' ? priority : priority[i],
          startAfter,
        }))
        await this.#boss.insert(jobs, { db: executorFor(tx) })
        this.#wake()
      },
    }
  }

  /** Declares a chore that every working process runs at its start and then at intervals. */
  every(name: string, seconds: number, run: () => Promise<unknown>): void {
    this.#chores.push({ name, seconds, run })
  }

  start(): Promise<void> {
    return this.#createQueues(this.#kinds.map(({ kind }) => kind.name))
  }

  async #createQueues(names: string[]): Promise<void> {
    await this.#database.exclusively(async () => {
      await this.#boss.start()
      for (const name of names) {
        // We count the attempts ourselves, so that a job is never dropped without `giveUp`.
        const retries = { retryLimit: 1_000_000, retryDelay: 1, retryBackoff: true }
        const lifetime = { expireInSeconds: LEASE_SECONDS, retentionMinutes: 10 * 365 * 24 * 60 }
        await this.#boss.createQueue(name, { name, ...retries, ...lifetime })
      }
      // Without it pg-boss sorts the whole backlog for every fetch.
      await this.#database.db.execute(sql`
        create index if not exists job_next on pgboss.job (priority desc, created_on, id) where state < 'active'`)
    })
  }

  /** Declares the kinds of job that another database knows, so that its jobs can be copied here. */
  async mirror(other: Database): Promise<void> {
    const { rows } = await other.pool.query<{ name: string }>('select name from pgboss.queue')
    await this.#createQueues(rows.map(({ name }) => name))
  }

  async work(): Promise<void> {
    if (this.#database.embedded) {
      // No other process exists, so whatever is active was interrupted.
      await this.#database.db.execute(sql`update pgboss.job set state = 'retry' where state = 'active'`)
    }
    this.every('leases', LEASE_SECONDS / 5, () => this.#renewLeases())
    this.#loops.push(this.#poll(), ...this.#chores.map((chore) => this.#repeat(chore)))
  }

  /** Jobs waiting or running, by kind. */
  async depths(): Promise<{ name: string; jobs: number }[]> {
    const { rows } = await this.#database.pool.query(
      'select name, count(*)::int as jobs from pgboss.job group by name',
    )
    return rows
  }

  /** Takes no more jobs, and gives running ones some time to end before aborting them for another worker. */
  async stop(graceMs: number): Promise<void> {
    this.#stopping.abort()
    this.#wake()
    const timer = setTimeout(() => this.#abandoning.abort(), Math.min(graceMs, LEASE_SECONDS * 500))
    await Promise.all(this.#loops)
    const running = this.#kinds.flatMap(({ running }) => [...running.values()])
    await Promise.race([Promise.all(running), sleep(graceMs, undefined, { ref: false })])
    clearTimeout(timer)
    await this.#boss.stop({ graceful: false })
  }

  /** Polls quickly after any sign of work and slows down from there, as the sender may not have committed yet. */
  #wake(): void {
    this.#pollMs = FASTEST_POLL_MS
    this.#interrupt()
  }

  async #poll(): Promise<void> {
    while (!this.#stopping.signal.aborted) {
      const interrupted = new Promise<void>((resolve) => {
        this.#interrupt = resolve
      })
      await this.#fetch().catch((error) => this.#log.debug({ error }, 'cannot poll for jobs'))
      await sleep(FASTEST_POLL_MS)
      await Promise.race([interrupted, sleep(this.#pollMs - FASTEST_POLL_MS, undefined, { ref: false })])
      this.#pollMs = Math.min(this.#pollMs * 2, SLOWEST_POLL_MS)
    }
  }

  async #fetch(): Promise<void> {
    const open = this.#kinds.filter(({ kind, running }) => running.size < kind.concurrency)
    const { rows } = await this.#database.pool.query<{ name: string }>(
      `select kind.name from unnest($1::text[]) as kind (name)
       where exists (select from pgboss.job where name = kind.name and state < 'active' and start_after < now())`,
      [open.map(({ kind }) => kind.name)],
    )
    for (const { kind, running } of open.filter(({ kind }) => rows.some(({ name }) => name === kind.name))) {
      const batchSize = kind.concurrency - running.size
      for (const job of await this.#boss.fetch(kind.name, { batchSize, includeMetadata: true })) {
        const ended = this.#attempt(kind, job)
          .catch((error) => this.#log.warn({ error, job: kind.name }, 'cannot record the end of a job'))
          .finally(() => {
            running.delete(job.id)
            this.#wake()
          })
        running.set(job.id, ended)
      }
    }
  }

  async #attempt(
    kind: JobKind<unknown>,
    { id, data, retryCount }: PgBoss.JobWithMetadata<unknown>,
  ): Promise<void> {
    const { name, attempts = 5 } = kind
    const { signal } = this.#abandoning
    try {
      if (retryCount >= attempts) throw new Error(`The worker stopped in each of ${attempts} attempts.`)
      await kind.run(data, signal)
    } catch (error) {
      const again = signal.aborted || (isTransient(error) && retryCount + 1 < attempts)
      if (isTransient(error)) this.#log.warn({ error, job: name, data, again }, 'job failed')
      if (again) return this.#boss.fail(name, id)
      await kind.giveUp(data, error)
    }
    await this.#boss.deleteJob(name, id)
  }

  async #renewLeases(): Promise<void> {
    for (const { kind, running } of this.#kinds.filter(({ running }) => running.size > 0)) {
      await this.#database.pool.query(
        `update pgboss.job set started_on = now() where name = $1 and id = any($2) and state = 'active'`,
        [kind.name, [...running.keys()]],
      )
    }
    await this.#boss.expire()
  }

  async #repeat({ name, seconds, run }: { name: string; seconds: number; run: () => Promise<unknown> }) {
    const { signal } = this.#stopping
    while (!signal.aborted) {
      await run().catch((error) => this.#log.warn({ error, chore: name }, 'chore failed'))
      await sleep(seconds * 1000, undefined, { signal }).catch(() => {})
    }
  }
}

/** Lets pg-boss, which writes `$1` placeholders, run inside a Drizzle transaction. */
function executorFor(tx: Db): PgBoss.Db {
  return {
    executeSql(text, values) {
      const parts = text.split(/\$(\d+)/)
      const chunks = parts.map((part, i) =>
        i % 2 ? sql.param(values[Number(part) - 1] ?? null) : sql.raw(part),
      )
      return tx.execute(sql.join(chunks))
    },
  }
}
