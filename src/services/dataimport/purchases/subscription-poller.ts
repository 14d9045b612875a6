// Repeats each subscription's search. It always covers the whole time range, so a late product is found too.
import { and, eq, inArray } from 'drizzle-orm'
import { isTransient } from '../../../errors.js'
import { type Db, findRow } from '../../../platform/database/index.js'
import { describeFailure, type Task, type TaskDefinition } from '../../../platform/jobs/index.js'
import { type Context, productSourceOf } from '../context.js'
import { startDeliveries } from '../delivery/delivery-job.js'
import { areaOf, type Match, searchMatches } from '../search.js'
import { deliveries, type Purchase, purchases } from '../tables.js'
import { findTarget } from './collections.js'
import { finishPurchase, savePurchase } from './progress.js'

export const searchTask = (context: Context): TaskDefinition<Purchase, Partial<Purchase>> => ({
  name: 'import-search',
  concurrency: 2,
  inOrder: true,
  // A subscription survives any error. It shows the last one, and the next search tries again.
  retry: { attempts: 5 },
  run: (task) => search(context, task),
  async record(tx, before, [outcome]) {
    const changes = 'result' in outcome ? outcome.result : { errorMessage: describeFailure(outcome.error) }
    const purchase = await savePurchase(tx, before, changes)
    const next = { key: '', delaySeconds: context.settings.subscriptionPollSeconds }
    await (purchase.searching ? context.tasks.search.add(tx, purchase, [next]) : finishPurchase(tx, purchase))
  },
})

async function search(context: Context, { jobId, signal }: Task): Promise<Partial<Purchase>> {
  const { db, settings, purchaseJobs } = context
  const purchase = await findRow(db, purchases, eq(purchases.id, jobId))
  if (!purchase?.searching) return { searching: false }
  try {
    await findTarget(db, purchase)
  } catch (error) {
    if (isTransient(error)) throw error
    return { status: 'FAILED', searching: false, errorMessage: describeFailure(error) }
  }

  const searched = new Date()
  const source = productSourceOf(context, purchase)
  for await (const matches of searchMatches(source, areaOf(purchase.input), 'subscription')) {
    signal.throwIfAborted()
    for (const match of await findNew(db, purchase, matches)) {
      await purchaseJobs.withJob(jobId, (tx, locked) => deliver(context, tx, locked, match))
    }
  }
  const end = Date.parse(purchase.input.data[0].dataFilter?.timeRange?.to ?? '')
  const over = searched.getTime() > end + settings.lateDays * 86_400_000
  return { searched, searching: !over, errorMessage: null }
}

async function findNew(db: Db, { id }: Purchase, matches: Match[]): Promise<Match[]> {
  const { purchaseId, productId } = deliveries
  const ids = matches.map((match) => match.productId)
  const known = await db
    .select({ productId })
    .from(deliveries)
    .where(and(eq(purchaseId, id), inArray(productId, ids)))
  return matches.filter((match) => !known.some((delivery) => delivery.productId === match.productId))
}

/** Starts a product's one delivery, or throws if the quota is used up. */
async function deliver(context: Context, tx: Db, purchase: Purchase, match: Match): Promise<void> {
  if (!purchase.searching) return
  const values = { ...match, purchaseId: purchase.id }
  const rows = await tx.insert(deliveries).values(values).onConflictDoNothing().returning()
  await startDeliveries(context, tx, purchase, rows)
}
