import { createHash } from 'node:crypto'
import type { Db } from './database.js'

/**
 * Fixed SQL that each connection plans once. For the lookups on every request, where building and planning
 * a query costs several times what running it does.
 */
export class Statement<Row> {
  readonly #text: string
  readonly #name: string

  constructor(text: string) {
    this.#text = text
    this.#name = createHash('sha1').update(text).digest('hex')
  }

  async run(db: Db, params: unknown[]): Promise<Row[]> {
    const query = db._.session.prepareQuery({ sql: this.#text, params }, undefined, this.#name, false)
    return ((await query.execute()) as { rows: Row[] }).rows
  }
}
