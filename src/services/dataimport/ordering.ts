// Places a delivery's paid order at most once, whatever breaks and whenever.
import { and, eq, isNull } from 'drizzle-orm'
import { unavailable } from '../../errors.js'
import type { Db } from '../../platform/database/index.js'
import { isUncertain, refused } from './providers/client.js'
import type { Consignment, Offer } from './providers/provider.js'
import { type Delivery, deliveries } from './tables.js'

/** A new order may take a while to show in its provider's list. */
const LOOKUPS = 4

/** Gives the provider's id of the order, '' where it needs none, and nothing if the delivery was withdrawn. */
export async function ensureOrdered(
  db: Db,
  offer: Offer,
  delivery: Delivery,
  consignment: Consignment,
): Promise<string | undefined> {
  if (delivery.providerOrder !== null) return delivery.providerOrder
  const row = eq(deliveries.id, delivery.id)
  const record = async (providerOrder: string) => {
    await db.update(deliveries).set({ providerOrder }).where(row)
    return providerOrder
  }
  if (delivery.requested) return record(offer.place ? await recover(offer, delivery, consignment) : '')

  const claimed = await db
    .update(deliveries)
    .set({ requested: new Date() })
    .where(and(row, isNull(deliveries.requested)))
    .returning({ id: deliveries.id })
  if (claimed.length === 0) return undefined
  const placed = await offer.place?.(consignment).catch(async (error) => {
    if (!isUncertain(error)) await db.update(deliveries).set({ requested: null }).where(row)
    throw error
  })
  return record(placed ?? '')
}

async function recover(offer: Offer, { setbacks }: Delivery, consignment: Consignment): Promise<string> {
  const found = await offer.recover?.(consignment)
  if (found !== undefined) return found
  const lost = `The provider's answer to the order ${consignment.reference} was lost`
  if (offer.recover && setbacks < LOOKUPS)
    throw unavailable(`${lost}, and its list does not show the order yet.`)
  throw refused(`${lost}. It is not placed again, as it may have been charged: ask the provider about it.`)
}
