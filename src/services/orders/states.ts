import { inArray, sql } from 'drizzle-orm'
import { SwathError } from '../../errors.js'
import { type Order, orders } from './tables.js'

const DAY_MS = 86_400_000
/** How long results can be downloaded. */
export const KEEP_MS = 10 * DAY_MS
/** Files that nobody will download still wait for the parts that are running to stop. */
const GRACE_MS = 60_000

export const ACTIVE = inArray(orders.state, ['queued', 'running'])

/** The fields of an order that has reached its last state. */
export const ended = (state: Order['state'], lastMessage: string, keepMs = GRACE_MS) => ({
  state,
  lastMessage,
  secrets: null,
  modified: sql`now()`,
  expires: new Date(Date.now() + keepMs),
})

/** The text of any other error is for the log. */
export const causeOf = (error: unknown): string =>
  error instanceof SwathError ? error.message : "An internal error kept recurring. The server's log has it."
