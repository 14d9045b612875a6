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

/** The km² that are left. It locks the quota, so they stay available until the transaction ends. */
export async function lockQuota(
  tx: Db,
  { accountId, dataset }: Holder,
  payer: Offer['payer'],
): Promise<number> {
  if (payer === 'caller') return Infinity
  await tx.insert(quotas).values({ accountId, dataset }).onConflictDoNothing()
  const [quota] = await tx.select().from(quotas).where(heldBy({ accountId, dataset })).for('update')
  const total = quota?.total ?? (payer === 'nobody' ? Infinity : 0)
  return Math.max(0, rounded(total - (quota?.used ?? 0)))
}

/** A negative amount is a refund. */
export async function charge(tx: Db, holder: Holder, sqkm: number): Promise<void> {
  await tx
    .update(quotas)
    .set({ used: sql`${quotas.used} + ${rounded(sqkm)}` })
    .where(heldBy(holder))
}

export const quotaExceeded = ({ dataset }: Holder, requiredQuota: number, availableQuota: number) =>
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
