import { eq, inArray, sql } from 'drizzle-orm'
import { notFound } from '../../errors.js'
import { type Db, findRow } from '../../platform/database/index.js'
import { type Order, orders } from './tables.js'

const DAY_MS = 86_400_000
/** How long results can be downloaded. */
export const KEEP_MS = 10 * DAY_MS
/** Files that nobody will download are kept this long, so that running parts can stop first. */
const GRACE_MS = 60_000

const ACTIVE_STATES: Order['state'][] = ['queued', 'running']
export const ACTIVE = inArray(orders.state, ACTIVE_STATES)
export const isActive = ({ state }: Order): boolean => ACTIVE_STATES.includes(state)

/** The fields of an order that has reached its last state. */
export const ended = (state: Order['state'], lastMessage: string, keepMs = GRACE_MS) => ({
  state,
  lastMessage,
  secrets: null,
  expires: new Date(Date.now() + keepMs),
})

export async function loadOrder(db: Db, id: string): Promise<Order> {
  const order = await findRow(db, orders, eq(orders.id, id))
  if (!order) throw notFound(`There is no order ${id}.`)
  return order
}

export const updateOrder = (db: Db, { id }: Order, changes: Partial<Order>) =>
  db
    .update(orders)
    .set({ ...changes, modified: sql`now()` })
    .where(eq(orders.id, id))

export const showRetry = (tx: Db, order: Order, _key: string, cause: string) =>
  updateOrder(tx, order, { lastMessage: `Waiting to retry: ${cause}` })
