import { unescape as percentDecode } from 'node:querystring'
import { badRequest, messageOf } from '../../../errors.js'
import { statusError } from '../../../platform/http/index.js'
import type { Platform } from '../../../platform/index.js'
import type { TaskDefinition } from '../../../platform/jobs/index.js'
import { resultsOf } from '../api/views.js'
import { loadOrder, updateOrder } from '../states.js'
import type { Order } from '../tables.js'

const TIMEOUT_MS = 15_000
/** With delays that double, about 40 minutes. */
const ATTEMPTS = 12

export interface WebhookCall {
  /** Sealed, as it may hold credentials. */
  url: string
  /** Which of the order's results it announces. */
  from: number
  to: number
}

export function webhookTask({
  database,
  storage,
  keyring,
}: Platform): TaskDefinition<Order, void, WebhookCall> {
  return {
    name: 'order-webhook',
    concurrency: 8,
    retry: { attempts: ATTEMPTS },
    async run({ jobId, data: { from, to, url: sealed }, signal }) {
      const order = await loadOrder(database.db, jobId)
      const href = keyring.unseal<string>(sealed)
      if (!href) return
      const url = new URL(href)
      const headers = new Headers({ 'content-type': 'application/json' })
      if (url.username) {
        const pair = `${percentDecode(url.username)}:${percentDecode(url.password)}`
        headers.set('authorization', `Basic ${Buffer.from(pair).toString('base64')}`)
      }
      const items = resultsOf(order, order.results?.slice(from, to) ?? [], order.root, keyring)
      const body = JSON.stringify({ order_id: order.id, state: order.state, items })
      // The job is retried, so the request is not.
      const request = { method: 'POST', headers, body, signal, timeoutMs: TIMEOUT_MS, attempts: 1 }
      await storage.hosts.client.request(
        url.origin + url.pathname + url.search,
        request,
        async (response) => {
          await response.body?.cancel()
          if (!response.ok) throw statusError(response, `it returned status ${response.status}`, badRequest)
        },
      )
    },
    async record(tx, order, outcomes) {
      const hints = outcomes.flatMap((outcome) =>
        'error' in outcome ? `The webhook was not notified: ${messageOf(outcome.error)}.` : [],
      )
      if (hints.length > 0)
        await updateOrder(tx, order, { errorHints: [...new Set([...order.errorHints, ...hints])] })
    },
  }
}
