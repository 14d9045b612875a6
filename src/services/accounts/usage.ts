import { and, asc, between, eq, sql } from 'drizzle-orm'
import type { Db } from '../../platform/database/index.js'
import { usage } from './tables.js'

type Row = typeof usage.$inferSelect

const FLUSH_MS = 1000

/** Successful requests and their processing units, by account and UTC day. */
export class UsageLedger {
  readonly #db: Db
  readonly #now: () => number
  readonly #pending = new Map<string, Row>()
  #timer: NodeJS.Timeout | undefined
  #flushing: Promise<void> = Promise.resolve()

  constructor(db: Db, now: () => number) {
    this.#db = db
    this.#now = now
  }

  /** Counted in memory and written within a second, so a request needs no commit of its own. */
  countRequest(accountId: string, units: number): void {
    this.#hold({ accountId, day: this.#today(), requests: 1, units })
  }

  /** Written in the caller's transaction, so that a job's work is charged exactly once. */
  async recordUnits(tx: Db, accountId: string, units: number): Promise<void> {
    await add(tx, { accountId, day: this.#today(), requests: 0, units })
  }

  async days(accountId: string, from: string, to = this.#today()): Promise<Omit<Row, 'accountId'>[]> {
    await this.flush()
    return this.#db
      .select({ day: usage.day, requests: usage.requests, units: usage.units })
      .from(usage)
      .where(and(eq(usage.accountId, accountId), between(usage.day, from, to)))
      .orderBy(asc(usage.day))
  }

  flush(): Promise<void> {
    clearTimeout(this.#timer)
    this.#timer = undefined
    const rows = [...this.#pending.values()]
    this.#pending.clear()
    this.#flushing = this.#flushing.then(async () => {
      // If the database is unavailable, the counts are kept for the next attempt.
      for (const row of rows) await add(this.#db, row).catch(() => this.#hold(row))
    })
    return this.#flushing
  }

  #hold(row: Row): void {
    const key = `${row.accountId} ${row.day}`
    const { requests = 0, units = 0 } = this.#pending.get(key) ?? {}
    this.#pending.set(key, { ...row, requests: requests + row.requests, units: units + row.units })
    this.#timer ??= setTimeout(() => this.flush(), FLUSH_MS).unref()
  }

  #today(): string {
    return new Date(this.#now()).toISOString().slice(0, 10)
  }
}

async function add(db: Db, row: Row): Promise<void> {
  await db
    .insert(usage)
    .values(row)
    .onConflictDoUpdate({
      target: [usage.accountId, usage.day],
      set: { requests: sql`${usage.requests} + ${row.requests}`, units: sql`${usage.units} + ${row.units}` },
    })
}
