import { eq } from 'drizzle-orm'
import type { Db } from '../database/index.js'
import type { Billing } from './definitions.js'
import { jobBalances } from './tables.js'

/** So that sums do not depend on their order. */
export const roundAmount = (amount: number): number => Math.round(amount * 1e6) / 1e6

export const billedAmount = (cost: number, minimum = 0): number => (cost > 0 ? Math.max(minimum, cost) : 0)

export interface BalanceChange {
  /** Replaces the deposit. */
  deposit?: number
  /** These two are added. */
  held?: number
  spent?: number
}

/** Changes the balance of a locked job, and reserves or refunds the difference. If it throws, nothing has changed. */
export async function changeBalance(tx: Db, jobId: string, billing: Billing, change: BalanceChange) {
  const [stored] = await tx.select().from(jobBalances).where(eq(jobBalances.jobId, jobId))
  const before = stored ?? { deposit: 0, held: billing.spent ?? 0, spent: billing.spent ?? 0 }
  const after = {
    deposit: change.deposit ?? before.deposit,
    held: roundAmount(before.held + (change.held ?? 0)),
    spent: roundAmount(before.spent + (change.spent ?? 0)),
  }
  const billed = (cost: number) => billedAmount(cost, billing.minimum)
  const reserved = ({ deposit, held }: typeof after) => Math.max(deposit, billed(held))

  const more = roundAmount(reserved(after) - reserved(before))
  if (more > 0) await billing.reserve(tx, more, reserved(after))
  if (more < 0) await billing.refund(tx, -more)
  const used = roundAmount(billed(after.spent) - billed(before.spent))
  if (used > 0) await billing.record?.(tx, used)
  await tx
    .insert(jobBalances)
    .values({ jobId, ...after })
    .onConflictDoUpdate({ target: jobBalances.jobId, set: after })
}

/** Refunds what is left of the deposit. */
export async function closeBalance(tx: Db, jobId: string, billing: Billing | undefined): Promise<void> {
  const [closed] = await tx.delete(jobBalances).where(eq(jobBalances.jobId, jobId)).returning()
  const unused = closed ? roundAmount(closed.deposit - billedAmount(closed.held, billing?.minimum)) : 0
  if (unused > 0) await billing?.refund(tx, unused)
}
