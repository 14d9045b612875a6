// Repeats each subscription's search. It always covers the whole time range, so a late product is found too.
import { and, eq, inArray } from 'drizzle-orm'
import { isTransient } from '../../errors.js'
import type { Db } from '../../platform/database/index.js'
import type { JobSender } from '../../platform/queue.js'
import { findTarget } from './collections.js'
import { type Context, offerOf, type Turn } from './context.js'
import type { Courier } from './courier.js'
import { causeOf, lockPurchase, savePurchase, settle } from './progress.js'
import type { Offer } from './providers/provider.js'
import { pay } from './quotas.js'
import { areaOf, type Match, matchesOf } from './search.js'
import { deliveries, type Purchase, purchases } from './tables.js'

export class Watcher {
  readonly #context: Context
  readonly #courier: Courier
  readonly #jobs: JobSender<Turn>

  constructor(context: Context, courier: Courier) {
    this.#context = context
    this.#courier = courier
    this.#jobs = context.queue.define<Turn>({
      name: 'import-search',
      concurrency: 2,
      run: (job, signal) => this.#run(job, signal),
      // A subscription outlasts any fault of its provider or of ours, and shows the last one.
      giveUp: (job, error) => this.#conclude(job, { errorMessage: causeOf(error) }),
    })
  }

  start(tx: Db, { id, turn }: Purchase): Promise<void> {
    return this.#jobs.send(tx, [{ id, turn }])
  }

  async #run(job: Turn, signal: AbortSignal): Promise<void> {
    const { db, settings } = this.#context
    const [purchase] = await db.select().from(purchases).where(eq(purchases.id, job.id))
    if (!isDue(purchase, job)) return
    try {
      await findTarget(db, purchase)
    } catch (error) {
      if (isTransient(error)) throw error
      return this.#conclude(job, { status: 'FAILED', searching: false, errorMessage: causeOf(error) })
    }

    const searched = new Date()
    const offer = offerOf(this.#context, purchase)
    for await (const matches of matchesOf(offer, areaOf(purchase.input), 'subscription')) {
      signal.throwIfAborted()
      for (const match of await this.#unseen(purchase, matches)) {
        if (!(await db.transaction((tx) => this.#admit(tx, job, offer, match)))) return
      }
    }
    const end = Date.parse(purchase.input.data[0].dataFilter?.timeRange?.to ?? '')
    const over = searched.getTime() > end + settings.lateDays * 86_400_000
    await this.#conclude(job, { searched, searching: !over, errorMessage: null })
  }

  async #unseen({ id }: Purchase, matches: Match[]): Promise<Match[]> {
    const { purchaseId, productId } = deliveries
    const ids = matches.map((match) => match.productId)
    const known = await this.#context.db
      .select({ productId })
      .from(deliveries)
      .where(and(eq(purchaseId, id), inArray(productId, ids)))
    return matches.filter((match) => !known.some((delivery) => delivery.productId === match.productId))
  }

  /** Starts a product's one delivery, or throws if the quota is spent. False once the subscription has moved on. */
  async #admit(tx: Db, job: Turn, offer: Offer, match: Match): Promise<boolean> {
    const purchase = await lockPurchase(tx, job.id)
    if (!isDue(purchase, job)) return false
    const added = await tx
      .insert(deliveries)
      .values({ ...match, purchaseId: purchase.id, charged: offer.payer !== 'caller' })
      .onConflictDoNothing()
      .returning({ id: deliveries.id, turn: deliveries.turn })
    if (added.length > 0) await pay(tx, purchase, offer, match.sqkm)
    await this.#courier.dispatch(tx, added)
    return true
  }

  /** Records how a search went, and schedules the next. */
  #conclude(job: Turn, changes: Partial<Purchase>): Promise<void> {
    const { db, settings } = this.#context
    return db.transaction(async (tx) => {
      const before = await lockPurchase(tx, job.id)
      if (!isDue(before, job)) return
      const purchase = await savePurchase(tx, before, { ...changes, turn: job.turn + 1 })
      if (!purchase.searching) return settle(tx, purchase)
      const delaySeconds = settings.subscriptionPollSeconds
      await this.#jobs.send(tx, [{ id: purchase.id, turn: purchase.turn }], { delaySeconds })
    })
  }
}

const isDue = (purchase: Purchase | undefined, { turn }: Turn): purchase is Purchase =>
  purchase?.status === 'RUNNING' && purchase.turn === turn
