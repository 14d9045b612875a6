// Places a delivery's paid order at most once, even after crashes and lost responses.
import { and, eq, isNull } from 'drizzle-orm'
import { unavailable } from '../../../errors.js'
import type { Db } from '../../../platform/database/index.js'
import { isUncertain, rejected } from '../providers/client.js'
import type { DeliveryContext, ProductSource } from '../providers/provider.js'
import { type Delivery, deliveries } from '../tables.js'

/** A new order may take a while to show in its provider's list. */
const LOOKUPS = 4

/** Returns the provider's order id, '' if the provider needs no order, and nothing if the delivery was cancelled. */
export async function ensureOrdered(
  db: Db,
  productSource: ProductSource,
  delivery: Delivery & { retries: number },
  deliveryContext: DeliveryContext,
): Promise<string | undefined> {
  if (delivery.providerOrder !== null) return delivery.providerOrder
  const row = eq(deliveries.id, delivery.id)
  const record = async (providerOrder: string) => {
    await db.update(deliveries).set({ providerOrder }).where(row)
    return providerOrder
  }
  if (delivery.requested)
    return record(productSource.place ? await recover(productSource, delivery, deliveryContext) : '')

  const claimed = await db
    .update(deliveries)
    .set({ requested: new Date() })
    .where(and(row, isNull(deliveries.requested)))
    .returning({ id: deliveries.id })
  if (claimed.length === 0) return undefined
  const placed = await productSource.place?.(deliveryContext).catch(async (error) => {
    if (!isUncertain(error)) await db.update(deliveries).set({ requested: null }).where(row)
    throw error
  })
  return record(placed ?? '')
}

async function recover(
  productSource: ProductSource,
  { retries }: { retries: number },
  deliveryContext: DeliveryContext,
): Promise<string> {
  const found = await productSource.recover?.(deliveryContext)
  if (found !== undefined) return found
  const lost = `The provider's answer to the order ${deliveryContext.reference} was lost`
  if (productSource.recover && retries < LOOKUPS)
    throw unavailable(`${lost}, and its list does not show the order yet.`)
  throw rejected(`${lost}. It is not placed again, as it may have been charged: ask the provider about it.`)
}
