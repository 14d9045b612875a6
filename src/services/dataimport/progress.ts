// How deliveries and their purchase end. Whatever changes both locks the purchase first, then the quota.
import { and, count, eq, inArray } from 'drizzle-orm'
import { SwathError } from '../../errors.js'
import { type Db, explainDatabaseError } from '../../platform/database/index.js'
import { storable } from '../ingest/index.js'
import { charge } from './quotas.js'
import { type Delivery, deliveries, FAILURES, OPEN, type Purchase, purchases } from './tables.js'

export type Tally = Partial<Record<Delivery['status'], number>>

export const wrongStatus = ({ kind, status }: { kind: string; status: string }, rule: string) =>
  new SwathError(409, 'COMMON_CONFLICT', `The ${kind} is ${status}. ${rule}`)

export async function lockPurchase(tx: Db, id: string): Promise<Purchase | undefined> {
  const [purchase] = await tx.select().from(purchases).where(eq(purchases.id, id)).for('no key update')
  return purchase
}

export async function savePurchase(tx: Db, { id }: Purchase, changes: Partial<Purchase>): Promise<Purchase> {
  const [saved] = await tx.update(purchases).set(changes).where(eq(purchases.id, id)).returning()
  return saved as Purchase
}

/** How many deliveries each purchase has in each status. */
export async function talliesOf(db: Db, ids: string[]): Promise<Map<string, Tally>> {
  const { purchaseId, status } = deliveries
  const rows = await db
    .select({ purchaseId, status, count: count() })
    .from(deliveries)
    .where(inArray(purchaseId, ids))
    .groupBy(purchaseId, status)
  const tallies = new Map<string, Tally>()
  for (const row of rows)
    tallies.set(row.purchaseId, { ...tallies.get(row.purchaseId), [row.status]: row.count })
  return tallies
}

/** Ends a locked purchase if nothing is left to do. */
export async function settle(tx: Db, purchase: Purchase): Promise<void> {
  if (purchase.status !== 'RUNNING' || purchase.searching) return
  const tally = (await talliesOf(tx, [purchase.id])).get(purchase.id) ?? {}
  if (OPEN.some((status) => tally[status])) return
  const failed = FAILURES.some((status) => tally[status])
  const outcome = purchase.kind === 'subscription' ? 'COMPLETED' : failed ? 'PARTIAL' : 'DONE'
  await savePurchase(tx, purchase, { status: failed && !tally.DONE ? 'FAILED' : outcome })
}

/** Only what never arrived is refunded: files that could not be ingested can still be downloaded. */
export function endDelivery(
  db: Db,
  delivery: Delivery,
  status: Delivery['status'],
  errorMessage: string | null,
) {
  return db.transaction(async (tx) => {
    const purchase = await lockPurchase(tx, delivery.purchaseId)
    const refund = status === 'DELIVERY_FAILED' && delivery.charged
    const ended = await tx
      .update(deliveries)
      .set({ status, errorMessage, charged: delivery.charged && !refund })
      .where(and(eq(deliveries.id, delivery.id), inArray(deliveries.status, OPEN)))
      .returning({ id: deliveries.id })
    if (!purchase || ended.length === 0) return
    if (refund) await charge(tx, purchase, -delivery.sqkm)
    await settle(tx, purchase)
  })
}

/** A failure as its owner may be told. */
export function causeOf(error: unknown): string {
  const known = error instanceof SwathError ? error : explainDatabaseError(error)
  return storable(known?.message ?? 'The server failed; its log says why.')
}
