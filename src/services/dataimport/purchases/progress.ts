// The status of a purchase, which follows from those of its deliveries.
import { count, eq, inArray } from 'drizzle-orm'
import { SwathError } from '../../../errors.js'
import type { Db } from '../../../platform/database/index.js'
import { type Delivery, deliveries, FAILURES, OPEN, type Purchase, purchases } from '../tables.js'

export type StatusCounts = Partial<Record<Delivery['status'], number>>

export const wrongStatus = ({ kind, status }: { kind: string; status: string }, rule: string) =>
  new SwathError(409, 'COMMON_CONFLICT', `The ${kind} is ${status}. ${rule}`)

export async function savePurchase(tx: Db, { id }: Purchase, changes: Partial<Purchase>): Promise<Purchase> {
  const [saved] = await tx.update(purchases).set(changes).where(eq(purchases.id, id)).returning()
  return saved as Purchase
}

/** How many deliveries each purchase has in each status. */
export async function countDeliveries(db: Db, ids: string[]): Promise<Map<string, StatusCounts>> {
  const { purchaseId, status } = deliveries
  const rows = await db
    .select({ purchaseId, status, count: count() })
    .from(deliveries)
    .where(inArray(purchaseId, ids))
    .groupBy(purchaseId, status)
  const countsById = new Map<string, StatusCounts>()
  for (const row of rows)
    countsById.set(row.purchaseId, { ...countsById.get(row.purchaseId), [row.status]: row.count })
  return countsById
}

/** Ends a locked purchase if nothing is left to do. */
export async function finishPurchase(tx: Db, purchase: Purchase): Promise<void> {
  if (purchase.status !== 'RUNNING' || purchase.searching) return
  const counts = (await countDeliveries(tx, [purchase.id])).get(purchase.id) ?? {}
  if (OPEN.some((status) => counts[status])) return
  const failed = FAILURES.some((status) => counts[status])
  const outcome = purchase.kind === 'subscription' ? 'COMPLETED' : failed ? 'PARTIAL' : 'DONE'
  await savePurchase(tx, purchase, { status: failed && !counts.DONE ? 'FAILED' : outcome })
}
