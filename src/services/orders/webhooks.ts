import { unescape as percentDecode } from 'node:querystring'
import { eq, sql } from 'drizzle-orm'
import { badRequest, messageOf } from '../../errors.js'
import type { Platform } from '../../platform/index.js'
import type { JobSender } from '../../platform/queue.js'
import { orders } from './tables.js'
import { resultsOf } from './views.js'

const TIMEOUT_MS = 15_000
/** With the queue's backoff, about an hour. */
const ATTEMPTS = 12

export interface Notice {
  orderId: string
  /** Sealed, as it may hold credentials. */
  url: string
  /** Which of the order's results it announces. */
  from: number
  to: number
}

export function defineWebhooks({ queue, database: { db }, storage, keyring }: Platform): JobSender<Notice> {
  return queue.define<Notice>({
    name: 'order-webhook',
    concurrency: 8,
    attempts: ATTEMPTS,
    async run({ orderId, from, to, url: sealed }, signal) {
      const [order] = await db.select().from(orders).where(eq(orders.id, orderId))
      const href = keyring.unseal<string>(sealed)
      if (!order || !href) return
      const url = new URL(href)
      const headers = new Headers({ 'content-type': 'application/json' })
      if (url.username) {
        const pair = `${percentDecode(url.username)}:${percentDecode(url.password)}`
        headers.set('authorization', `Basic ${Buffer.from(pair).toString('base64')}`)
      }
      const items = resultsOf(order, order.results?.slice(from, to) ?? [], order.root, keyring)
      const { ok, status, body } = await storage.hosts.fetch(url.origin + url.pathname + url.search, {
        method: 'POST',
        headers,
        body: JSON.stringify({ order_id: order.id, state: order.state, items }),
        signal: AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)]),
      })
      await body?.cancel()
      const worthRepeating = status >= 500 || status === 408 || status === 429
      if (!ok) throw worthRepeating ? new Error(`it answered ${status}`) : badRequest(`it answered ${status}`)
    },
    async giveUp({ orderId }, error) {
      const hint = `The webhook was not notified: ${messageOf(error)}.`
      await db.transaction(async (tx) => {
        const [order] = await tx
          .select({ hints: orders.errorHints })
          .from(orders)
          .where(eq(orders.id, orderId))
          .for('update')
        const errorHints = [...new Set([...(order?.hints ?? []), hint])]
        await tx.update(orders).set({ errorHints, modified: sql`now()` }).where(eq(orders.id, orderId))
      })
    },
  })
}
