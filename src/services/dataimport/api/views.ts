import { and, desc, inArray, isNotNull } from 'drizzle-orm'
import type { Db } from '../../../platform/database/index.js'
import { tileStatus } from '../../ingest/index.js'
import { countDeliveries } from '../purchases/progress.js'
import { type Archive, type Delivery, deliveries, type Purchase } from '../tables.js'

/** In addition to Sentinel Hub's fields, each has its progress and its latest error. */
export async function purchaseViews(db: Db, rows: Purchase[]) {
  const ids = rows.map(({ id }) => id)
  const countsById = await countDeliveries(db, ids)
  const { purchaseId, productId, errorMessage, ordinal } = deliveries
  const failures = await db
    .selectDistinctOn([purchaseId], { purchaseId, productId, errorMessage })
    .from(deliveries)
    .where(and(inArray(purchaseId, ids), isNotNull(errorMessage)))
    .orderBy(purchaseId, desc(ordinal))

  return rows.map((purchase) => {
    const { id, name, accountId, status, sqkm, input, created } = purchase
    const failure = failures.find((delivery) => delivery.purchaseId === id)
    return {
      ...{ id, name, accountId, userId: accountId, provider: input.provider, status, sqkm, input, created },
      collectionId: purchase.collectionId ?? undefined,
      lastSearched: purchase.searched ?? undefined,
      deliveryCounts: countsById.get(id) ?? {},
      errorMessage: purchase.errorMessage ?? (failure && `${failure.productId}: ${failure.errorMessage}`),
    }
  })
}

export const purchaseView = async (db: Db, purchase: Purchase) => (await purchaseViews(db, [purchase]))[0]

export function deliveryView({ input: { provider } }: Purchase, delivery: Delivery) {
  const { id, productId, sqkm, status } = delivery
  return {
    ...{ id, provider, productId, sqkm, status },
    ...((provider === 'PLANET' || provider === 'STAC') && { itemId: productId }),
    ...(provider === 'MAXAR' && { selectedImages: [productId] }),
    sensingTime: delivery.product.time,
    providerOrderId: delivery.providerOrder || undefined,
    errorMessage: delivery.errorMessage ?? undefined,
  }
}

export async function tileViews(db: Db, { id, tileId }: Delivery) {
  const tile = tileId && (await tileStatus(db, tileId))
  return tile ? [{ id: tileId, deliveryId: id, status: tile.status }] : []
}

export const archiveView = ({ size, ...archive }: Archive) => ({
  ...archive,
  format: 'zip',
  size: size ?? undefined,
})
