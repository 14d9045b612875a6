import { and, eq, sql } from 'drizzle-orm'
import { SwathError } from '../../errors.js'
import type { Db } from '../../platform/database/index.js'
import type { Offer } from './providers/provider.js'
import { type Purchase, quotas } from './tables.js'

type Holder = Pick<Purchase, 'accountId' | 'dataset'>

/** To the square metre, which is what the database keeps. */
export const rounded = (sqkm: number): number => Math.round(sqkm * 1e6) / 1e6

const heldBy = ({ accountId, dataset }: Holder) =>
  and(eq(quotas.accountId, accountId), eq(quotas.dataset, dataset))

/** Takes km² from the quota or throws, and says whether any were due. The lock keeps two payments apart. */
export async function pay(tx: Db, holder: Holder, { payer }: Offer, sqkm: number): Promise<boolean> {
  if (payer === 'caller') return false
  const { accountId, dataset } = holder
  await tx.insert(quotas).values({ accountId, dataset }).onConflictDoNothing()
  const [quota] = await tx.select().from(quotas).where(heldBy(holder)).for('update')
  const total = quota?.total ?? (payer === 'nobody' ? Infinity : 0)
  const available = Math.max(0, rounded(total - (quota?.used ?? 0)))
  if (sqkm > available) throw quotaExceeded(holder, sqkm, available)
  await charge(tx, holder, sqkm)
  return true
}

/** A negative amount is a refund. */
export async function charge(tx: Db, holder: Holder, sqkm: number): Promise<void> {
  await tx
    .update(quotas)
    .set({ used: sql`${quotas.used} + ${rounded(sqkm)}` })
    .where(heldBy(holder))
}

const quotaExceeded = ({ dataset }: Holder, requiredQuota: number, availableQuota: number) =>
  new SwathError(
    403,
    'QUOTA_EXCEEDED',
    `This needs ${requiredQuota} km² of the ${dataset} quota, and ${availableQuota} km² are left. The administrator can raise it with PUT /api/v1/dataimport/accountquotas/${dataset}.`,
    { details: { availableQuota, requiredQuota } },
  )

export async function setQuota(db: Db, holder: Holder, total: number | null): Promise<void> {
  await db
    .insert(quotas)
    .values({ ...holder, total })
    .onConflictDoUpdate({ target: [quotas.accountId, quotas.dataset], set: { total } })
}

/** A `quotaSqkm` of null is no limit. */
export async function quotasOf(db: Db, accountId: string, datasets: { id: string; free: boolean }[]) {
  const rows = await db.select().from(quotas).where(eq(quotas.accountId, accountId))
  return datasets.map(({ id, free }) => {
    const row = rows.find(({ dataset }) => dataset === id)
    return { collectionId: id, quotaSqkm: row?.total ?? (free ? null : 0), quotaUsed: row?.used ?? 0 }
  })
}
