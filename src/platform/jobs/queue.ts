import { sql } from 'drizzle-orm'
import PgBoss from 'pg-boss'
import type { Database, Db } from '../database/index.js'

export interface Message {
  token: string
  /** Higher is taken first. */
  priority: number
  due: Date | string
}

/** The priority queue, pg-boss. Every call is part of the caller's transaction. */
export class Queue {
  readonly #boss: PgBoss
  readonly #onSend: () => void
  readonly #inOrder = new Set<string>()

  constructor({ pool }: Database, onSend: () => void) {
    const db = { executeSql: (text: string, values: unknown[]) => pool.query(text, values) }
    this.#boss = new PgBoss({ db, supervise: false, schedule: false })
    this.#onSend = onSend
  }

  async start(kinds: { name: string; inOrder?: boolean }[]): Promise<void> {
    await this.#boss.start()
    for (const { name, inOrder } of kinds) {
      if (inOrder) this.#inOrder.add(name)
      await this.#boss.createQueue(name)
    }
  }

  async send(tx: Db, name: string, messages: Message[]): Promise<void> {
    if (messages.length === 0) return
    const jobs = messages.map(({ token, priority, due }) => ({
      id: token,
      name,
      priority: this.#inOrder.has(name) ? 0 : priority,
      startAfter: new Date(due),
    }))
    await this.#boss.insert(jobs, within(tx))
    this.#onSend()
  }

  /** Removes the first messages that are due, and returns their tokens. */
  async take(tx: Db, name: string, batchSize: number): Promise<string[]> {
    const tokens = (await this.#boss.fetch(name, { batchSize, ...within(tx) })).map(({ id }) => id)
    await this.remove(tx, name, tokens)
    return tokens
  }

  async remove(tx: Db, name: string, tokens: string[]): Promise<void> {
    if (tokens.length > 0) await this.#boss.deleteJob(name, tokens, within(tx))
  }

  stop(): Promise<void> {
    return this.#boss.stop({ graceful: false })
  }
}

/** Lets pg-boss, which writes `$1` placeholders, run inside a Drizzle transaction. */
function within(tx: Db): { db: PgBoss.Db } {
  const executeSql = (text: string, values: unknown[]) => {
    const parts = text.split(/\$(\d+)/)
    const chunks = parts.map((part, i) =>
      i % 2 ? sql.param(values[Number(part) - 1] ?? null) : sql.raw(part),
    )
    return tx.execute(sql.join(chunks))
  }
  return { db: { executeSql } }
}
