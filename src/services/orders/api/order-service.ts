import { randomUUID } from 'node:crypto'
import { and, count, eq, gt, type SQL, sql } from 'drizzle-orm'
import { conflict, messageOf, notFound, SwathError } from '../../../errors.js'
import type { Caller } from '../../../platform/http/index.js'
import type { Platform } from '../../../platform/index.js'
import { type Accounts, findOwned, hasId, ownedBy } from '../../accounts/index.js'
import { buildSecrets, redacted } from '../delivery/destination.js'
import type { OrderJobs } from '../jobs.js'
import { planBasemap } from '../planning/basemaps.js'
import { planScenes } from '../planning/parts.js'
import { ACTIVE, ended } from '../states.js'
import { type Order, orderParts, orders } from '../tables.js'
import { checkTask } from '../tasks.js'
import type { OrderRequest } from './schemas.js'

const MAX_ACTIVE_ORDERS = 1000

/** Places, finds and cancels the orders of an account. */
export class OrderService {
  readonly #platform: Platform
  readonly #accounts: Pick<Accounts, 'loadStore'>
  readonly #jobs: OrderJobs

  constructor(platform: Platform, accounts: Pick<Accounts, 'loadStore'>, jobs: OrderJobs) {
    this.#platform = platform
    this.#accounts = accounts
    this.#jobs = jobs
  }

  /** `text` is the request as it was sent. */
  async place(
    caller: Caller,
    request: OrderRequest,
    context: { text: string; root: string; signal: AbortSignal },
  ): Promise<Order> {
    const { database, storage, threads, keyring } = this.#platform
    const { queued_orders, running_orders } = await this.#countActive(eq(orders.accountId, caller.accountId))
    if (queued_orders + running_orders >= MAX_ACTIVE_ORDERS) {
      const message = `The account has reached the limit of ${MAX_ACTIVE_ORDERS} unfinished orders.`
      throw new SwathError(429, 'RATE_LIMIT_EXCEEDED', message, { retryAfterMs: 60_000 })
    }
    const secrets = await buildSecrets(request, storage.hosts, (credentials) =>
      this.#accounts.loadStore(caller.accountId, credentials),
    )
    const sourceType = request.source_type ?? (request.products[0]?.mosaic_name ? 'basemaps' : 'scenes')
    const { parts, hints } = await (sourceType === 'scenes' ? planScenes : planBasemap)(
      database,
      caller,
      request,
    )
    const work = { parts, tools: request.tools, grants: await this.#jobs.grantsFor(parts) }
    await threads.run(checkTask, work, { signal: context.signal })

    const id = randomUUID()
    return database.db.transaction(async (tx) => {
      const [order] = await tx
        .insert(orders)
        .values({
          id,
          accountId: caller.accountId,
          name: request.name,
          sourceType,
          state: 'queued',
          request: redacted(context.text),
          secrets: keyring.seal(secrets),
          root: context.root,
          pendingParts: parts.length,
          lastMessage: 'Preparing order',
          errorHints: hints,
          downloadable: !secrets.destination,
        })
        .returning()
      await tx.insert(orderParts).values(parts.map((part, position) => ({ orderId: id, position, part })))
      await this.#jobs.start(tx, order as Order)
      return order as Order
    })
  }

  async find(caller: Caller, id: string): Promise<Order> {
    const order = await findOwned(this.#platform.database.db, caller, orders, id)
    if (!order) throw notFound(`There is no order ${id}.`)
    return order
  }

  async cancel(caller: Caller, id: string): Promise<Order> {
    const [cancelled] = await this.#cancel(and(hasId(orders.id, id), ownedBy(caller, orders.accountId)))
    if (cancelled) return cancelled
    const { state } = await this.find(caller, id)
    throw conflict(
      `The order cannot be cancelled: it is ${state === 'running' ? 'being delivered' : `in the state ${state}`}.`,
    )
  }

  /** Without ids, cancels all of the caller's orders that can still be cancelled. */
  async cancelMany(caller: Caller, ids: string[] | undefined) {
    const failures: { order_id: string; message: string }[] = []
    let succeeded = ids ? 0 : (await this.#cancel(eq(orders.accountId, caller.accountId))).length
    for (const id of new Set(ids)) {
      try {
        await this.cancel(caller, id)
        succeeded++
      } catch (error) {
        if (!(error instanceof SwathError)) throw error
        failures.push({ order_id: id, message: messageOf(error) })
      }
    }
    return { succeeded: { count: succeeded }, failed: { count: failures.length, failures } }
  }

  /** An account is its own organization, except that the administrator's is the whole server. */
  async statistics(caller: Caller) {
    return {
      user: await this.#countActive(eq(orders.accountId, caller.accountId)),
      organization: await this.#countActive(ownedBy(caller, orders.accountId)),
    }
  }

  #cancel(which: SQL | undefined): Promise<Order[]> {
    return this.#platform.database.db.transaction(async (tx) => {
      const cancelled = await tx
        .update(orders)
        .set({ ...ended('cancelled', 'Order cancelled'), modified: sql`now()` })
        .where(and(which, ACTIVE, gt(orders.pendingParts, 0)))
        .returning()
      for (const order of cancelled) await this.#jobs.cancel(tx, order)
      return cancelled
    })
  }

  async #countActive(which: SQL) {
    const rows = await this.#platform.database.db
      .select({ state: orders.state, orders: count() })
      .from(orders)
      .where(and(which, ACTIVE))
      .groupBy(orders.state)
    const inState = (state: Order['state']) => rows.find((row) => row.state === state)?.orders ?? 0
    return { queued_orders: inState('queued'), running_orders: inState('running') }
  }
}
