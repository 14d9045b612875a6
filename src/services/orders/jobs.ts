// An order's way through the queue: a job for each part, then one that delivers.
import { and, eq, isNull, sql } from 'drizzle-orm'
import type { Db } from '../../platform/database/index.js'
import type { Platform } from '../../platform/index.js'
import type { JobSender } from '../../platform/queue.js'
import type { Grants } from '../../platform/storage/index.js'
import { type Accounts, callerOf } from '../accounts/index.js'
import { scenesUnder } from './basemaps.js'
import { folderOf } from './files.js'
import { itemTypeOf } from './item-types.js'
import { type Part, scenesIn } from './parts.js'
import { ACTIVE, causeOf } from './states.js'
import { orderParts, orders } from './tables.js'
import { makeTask } from './tasks.js'
import { toolsSchema } from './tool-schemas.js'

const CANCEL_POLL_MS = 2000

type PartId = { orderId: string; position: number }

const isPart = ({ orderId, position }: PartId) =>
  and(eq(orderParts.orderId, orderId), eq(orderParts.position, position))

export class OrderJobs {
  readonly #platform: Platform
  readonly #accounts: Pick<Accounts, 'grantsOf'>
  readonly #parts: JobSender<PartId>
  readonly #deliveries: JobSender<{ orderId: string }>

  constructor(
    platform: Platform,
    accounts: Pick<Accounts, 'grantsOf'>,
    deliveries: JobSender<{ orderId: string }>,
  ) {
    this.#platform = platform
    this.#accounts = accounts
    this.#deliveries = deliveries
    this.#parts = platform.queue.define<PartId>({
      name: 'order-part',
      concurrency: platform.threads.size,
      run: (id, signal) => this.#make(id, signal),
      giveUp: (id, error) => this.#record(id, { error: causeOf(error) }),
    })
  }

  /** Later parts rank lower, so a small order does not wait behind the whole of a large one. */
  async start(tx: Db, orderId: string, parts: number): Promise<void> {
    for (let first = 0, priority = 0; first < parts; first = 2 * first + 1, priority--) {
      const ids = Array.from({ length: Math.min(first + 1, parts - first) }, (_, i) => ({
        orderId,
        position: first + i,
      }))
      await this.#parts.send(tx, ids, { priority })
    }
  }

  async grantsFor(parts: Part[]): Promise<Record<string, Grants>> {
    const grants: Record<string, Grants> = {}
    for (const { owner } of parts.flatMap(scenesIn)) grants[owner] ??= await this.#accounts.grantsOf(owner)
    return grants
  }

  async #make(id: PartId, stopping: AbortSignal): Promise<void> {
    const { database, threads } = this.#platform
    const { db } = database
    const wanted = and(eq(orders.id, id.orderId), ACTIVE, sql`${orders.pendingParts} > 0`)
    const [order] = await db
      .update(orders)
      .set({ state: 'running', lastMessage: 'Processing', modified: sql`now()` })
      .where(wanted)
      .returning()
    const [row] = await db
      .select()
      .from(orderParts)
      .where(and(isPart(id), isNull(orderParts.outcome)))
    if (!order || !row) return

    const { part } = row
    if (part.kind === 'basemap') {
      part.scenes = await scenesUnder(
        database,
        await itemTypeOf(db, callerOf(order.accountId), part.collectionId),
        part,
      )
    }
    const work = {
      part,
      folder: folderOf(order),
      tools: toolsSchema.parse(order.request.tools ?? []),
      grants: await this.grantsFor([part]),
    }
    const unwanted = new AbortController()
    const watch = setInterval(async () => {
      if ((await db.$count(orders, wanted).then(Number, () => 1)) === 0) unwanted.abort()
    }, CANCEL_POLL_MS)
    try {
      const signal = AbortSignal.any([stopping, unwanted.signal])
      await this.#record(id, { files: await threads.run(makeTask, work, { signal, background: true }) })
    } catch (error) {
      if (!unwanted.signal.aborted) throw error
    } finally {
      clearInterval(watch)
    }
  }

  /** The last part to end sends the order to delivery, as does the first to fail in an order that must be full. */
  #record(id: PartId, outcome: NonNullable<(typeof orderParts.$inferSelect)['outcome']>): Promise<void> {
    return this.#platform.database.db.transaction(async (tx) => {
      const [order] = await tx
        .select()
        .from(orders)
        .where(and(eq(orders.id, id.orderId), ACTIVE))
        .for('no key update')
      if (!order?.pendingParts) return
      const recorded = await tx
        .update(orderParts)
        .set({ outcome })
        .where(and(isPart(id), isNull(orderParts.outcome)))
        .returning({ position: orderParts.position })
      if (recorded.length === 0) return
      const pendingParts =
        'error' in outcome && order.request.order_type !== 'partial' ? 0 : order.pendingParts - 1
      await tx.update(orders).set({ pendingParts, modified: sql`now()` }).where(eq(orders.id, order.id))
      if (pendingParts === 0) await this.#deliveries.send(tx, [{ orderId: order.id }])
    })
  }
}
