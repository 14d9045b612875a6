// Repeats each subscription's search. It always covers the whole time range, so a late product is found too.
import { and, eq, inArray } from 'drizzle-orm'
import { isTransient } from '../../../errors.js'
import type { Db } from '../../../platform/database/index.js'
import { describeFailure, type Task, type TaskKind } from '../../../platform/jobs/index.js'
import { type Context, productSourceOf } from '../context.js'
import type { DeliveryJob } from '../delivery/delivery-job.js'
import { areaOf, type Match, searchMatches } from '../search.js'
import { deliveries, type Purchase, purchases } from '../tables.js'
import { findTarget } from './collections.js'
import { finishPurchase, savePurchase } from './progress.js'

export class SubscriptionPoller {
  readonly #context: Context
  readonly #deliveryJob: DeliveryJob
  readonly #searches: TaskKind<Purchase, Partial<Purchase>>

  constructor(context: Context, deliveryJob: DeliveryJob) {
    this.#context = context
    this.#deliveryJob = deliveryJob
    this.#searches = context.purchaseJobs.task({
      name: 'import-search',
      concurrency: 2,
      inOrder: true,
      // A subscription survives any error. It shows the last one, and the next search tries again.
      retry: { attempts: 5 },
      run: (task) => this.#search(task),
      record: async (tx, before, [outcome]) => {
        const changes =
          'result' in outcome ? outcome.result : { errorMessage: describeFailure(outcome.error) }
        const purchase = await savePurchase(tx, before, changes)
        if (purchase.searching) await this.start(tx, purchase, context.settings.subscriptionPollSeconds)
        else await finishPurchase(tx, purchase)
      },
    })
  }

  start(tx: Db, purchase: Purchase, delaySeconds = 0): Promise<void> {
    return this.#searches.add(tx, purchase, [{ key: '', delaySeconds }])
  }

  async cancel(tx: Db, purchase: Purchase): Promise<void> {
    await this.#searches.cancel(tx, purchase)
  }

  async #search({ jobId, signal }: Task): Promise<Partial<Purchase>> {
    const { db, settings, purchaseJobs } = this.#context
    const [purchase] = await db.select().from(purchases).where(eq(purchases.id, jobId))
    if (!purchase?.searching) return { searching: false }
    try {
      await findTarget(db, purchase)
    } catch (error) {
      if (isTransient(error)) throw error
      return { status: 'FAILED', searching: false, errorMessage: describeFailure(error) }
    }

    const searched = new Date()
    const source = productSourceOf(this.#context, purchase)
    for await (const matches of searchMatches(source, areaOf(purchase.input), 'subscription')) {
      signal.throwIfAborted()
      for (const match of await this.#findNew(purchase, matches)) {
        await purchaseJobs.withJob(jobId, (tx, locked) => this.#deliver(tx, locked, match))
      }
    }
    const end = Date.parse(purchase.input.data[0].dataFilter?.timeRange?.to ?? '')
    const over = searched.getTime() > end + settings.lateDays * 86_400_000
    return { searched, searching: !over, errorMessage: null }
  }

  async #findNew({ id }: Purchase, matches: Match[]): Promise<Match[]> {
    const { purchaseId, productId } = deliveries
    const ids = matches.map((match) => match.productId)
    const known = await this.#context.db
      .select({ productId })
      .from(deliveries)
      .where(and(eq(purchaseId, id), inArray(productId, ids)))
    return matches.filter((match) => !known.some((delivery) => delivery.productId === match.productId))
  }

  /** Starts a product's one delivery, or throws if the quota is used up. */
  async #deliver(tx: Db, purchase: Purchase, match: Match): Promise<void> {
    if (!purchase.searching) return
    const values = { ...match, purchaseId: purchase.id }
    await this.#deliveryJob.start(
      tx,
      purchase,
      await tx.insert(deliveries).values(values).onConflictDoNothing().returning(),
    )
  }
}
