// The end of an order: pack its files, deliver them with the manifest last, tell the webhook, and later clean up.
import { and, asc, eq, lt } from 'drizzle-orm'
import { badRequest } from '../../errors.js'
import type { Platform } from '../../platform/index.js'
import type { JobSender } from '../../platform/queue.js'
import type { Accounts } from '../accounts/index.js'
import type { Secrets } from './destination.js'
import { copyOf, folderOf, type OrderFile } from './files.js'
import { type Made, pack, writeManifest } from './packing.js'
import { labelOf } from './parts.js'
import type { OrderRequest } from './schemas.js'
import { ACTIVE, causeOf, ended, KEEP_MS } from './states.js'
import { type Order, orderParts, orders } from './tables.js'
import { defineWebhooks } from './webhooks.js'

interface Ending {
  state: 'success' | 'partial' | 'failed'
  message: string
  hints: string[]
  /** Each is announced by one call of a webhook. */
  groups: OrderFile[][]
}

export function defineDelivery(
  platform: Platform,
  accounts: Pick<Accounts, 'storeOf'>,
): JobSender<{ orderId: string }> {
  const {
    database: { db },
    queue,
    storage,
    keyring,
  } = platform
  const own = storage.for('all')
  const webhooks = defineWebhooks(platform)
  const active = (orderId: string) => and(eq(orders.id, orderId), ACTIVE)
  const secretsOf = (order: Order) => keyring.unseal<Secrets>(order.secrets ?? '')

  async function deliver(order: Order, signal: AbortSignal): Promise<void> {
    const made: Made[] = []
    const hints: string[] = []
    for (const { part, outcome } of await db
      .select()
      .from(orderParts)
      .where(eq(orderParts.orderId, order.id))
      .orderBy(asc(orderParts.position))) {
      if (outcome && 'error' in outcome) hints.push(`${labelOf(part)}: ${outcome.error}`)
      else if (outcome) made.push({ part, files: outcome.files })
    }
    if (made.length === 0 || (hints.length > 0 && order.request.order_type !== 'partial')) {
      return end(order, { state: 'failed', message: 'Order failed', hints, groups: [] })
    }
    const secrets = secretsOf(order)
    if (!secrets) throw badRequest("The server's secret key has changed since the order was placed.")

    const packed = (await pack(own, order, made)).filter((files) => files.length > 0)
    const manifest = await writeManifest(own, order, packed.flat())
    const groups = [...packed.slice(0, -1), [...(packed.at(-1) ?? []), manifest]]
    if (secrets.destination) {
      const store = await accounts.storeOf(order.accountId, secrets.destination.credentials)
      for (const { path, media_type } of groups.flat()) {
        signal.throwIfAborted()
        await store.write(
          `${secrets.destination.href}${order.id}/${path}`,
          copyOf(own, folderOf(order) + path),
          media_type,
        )
      }
    }
    const state = hints.length + order.errorHints.length > 0 ? 'partial' : 'success'
    await end(order, { state, message: 'Manifest delivery completed', hints, groups })
    const delivered = new Set(groups.flat().map(({ path }) => path))
    for (const { path } of made.flatMap(({ files }) => files))
      if (!delivered.has(path)) await own.remove(folderOf(order) + path)
  }

  function end(order: Order, { state, message, hints, groups }: Ending): Promise<void> {
    const results = groups.flat()
    const keepMs = results.length > 0 && order.downloadable ? KEEP_MS : undefined
    const fields = { ...ended(state, message, keepMs), results, errorHints: [...order.errorHints, ...hints] }
    return db.transaction(async (tx) => {
      const updated = await tx.update(orders).set(fields).where(active(order.id)).returning({ id: orders.id })
      const webhookUrl = secretsOf(order)?.webhookUrl
      if (updated.length === 0 || !webhookUrl) return
      const perOrder = (order.request.notifications as OrderRequest['notifications'])?.webhook?.per_order
      let to = 0
      const notices = (perOrder || groups.length === 0 ? [results] : groups).map(({ length }) => {
        to += length
        return { orderId: order.id, url: keyring.seal(webhookUrl), from: to - length, to }
      })
      await webhooks.send(tx, notices)
    })
  }

  queue.every('expired orders', 60, async () => {
    const { id, accountId } = orders
    for (const order of await db
      .select({ id, accountId })
      .from(orders)
      .where(lt(orders.expires, new Date()))
      .limit(100)) {
      await own.clear(folderOf(order))
      await db.delete(orderParts).where(eq(orderParts.orderId, order.id))
      await db.update(orders).set({ expires: null }).where(eq(id, order.id))
    }
  })

  return queue.define<{ orderId: string }>({
    name: 'order-delivery',
    concurrency: 4,
    async run({ orderId }, signal) {
      const [order] = await db.select().from(orders).where(active(orderId))
      if (order) await deliver(order, signal)
    },
    async giveUp({ orderId }, error) {
      const [order] = await db.select().from(orders).where(active(orderId))
      if (order)
        await end(order, { state: 'failed', message: 'Delivery failed', hints: [causeOf(error)], groups: [] })
    },
  })
}
