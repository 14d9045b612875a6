import { and, eq, sql } from 'drizzle-orm'
import { SwathError } from '../../../errors.js'
import { type Db, findRows } from '../../../platform/database/index.js'
import { type Billing, roundAmount } from '../../../platform/jobs/index.js'
import type { ProductSource } from '../providers/provider.js'
import { type Purchase, quotas } from '../tables.js'

type QuotaKey = Pick<Purchase, 'accountId' | 'dataset'>

const heldBy = ({ accountId, dataset }: QuotaKey) =>
  and(eq(quotas.accountId, accountId), eq(quotas.dataset, dataset))

/** In km². The row lock serializes payments. */
export const quotaBilling = ({ accountId, dataset }: QuotaKey, source: () => ProductSource): Billing => ({
  async reserve(tx, sqkm) {
    const key = { accountId, dataset }
    await tx.insert(quotas).values(key).onConflictDoNothing()
    const [quota] = await findRows(tx, quotas, heldBy(key)).for('update')
    const total = quota?.total ?? (source().payer === 'nobody' ? Infinity : 0)
    const available = Math.max(0, roundAmount(total - (quota?.used ?? 0)))
    if (sqkm > available) throw quotaExceeded(key, sqkm, available)
    await addUsed(tx, key, sqkm)
  },
  refund: (tx, sqkm) => addUsed(tx, { accountId, dataset }, -sqkm),
})

async function addUsed(tx: Db, quotaKey: QuotaKey, sqkm: number): Promise<void> {
  await tx
    .update(quotas)
    .set({ used: sql`${quotas.used} + ${sqkm}` })
    .where(heldBy(quotaKey))
}

const quotaExceeded = ({ dataset }: QuotaKey, requiredQuota: number, availableQuota: number) =>
  new SwathError(
    403,
    'QUOTA_EXCEEDED',
    `This needs ${requiredQuota} km² of the ${dataset} quota, and ${availableQuota} km² are left. The administrator can raise it with PUT /api/v1/dataimport/accountquotas/${dataset}.`,
    { details: { availableQuota, requiredQuota } },
  )

export async function setQuota(db: Db, quotaKey: QuotaKey, total: number | null): Promise<void> {
  await db
    .insert(quotas)
    .values({ ...quotaKey, total })
    .onConflictDoUpdate({ target: [quotas.accountId, quotas.dataset], set: { total } })
}

/** A `quotaSqkm` of null is no limit. */
export async function loadQuotas(db: Db, accountId: string, datasets: { id: string; free: boolean }[]) {
  const rows = await db.select().from(quotas).where(eq(quotas.accountId, accountId))
  return datasets.map(({ id, free }) => {
    const row = rows.find(({ dataset }) => dataset === id)
    return { collectionId: id, quotaSqkm: row?.total ?? (free ? null : 0), quotaUsed: row?.used ?? 0 }
  })
}
