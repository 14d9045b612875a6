import { and, eq, or } from 'drizzle-orm'
import { notFound } from '../../../errors.js'
import { contains, type Db, findRow } from '../../../platform/database/index.js'
import { type Caller, loadPage, type PageQuery } from '../../../platform/http/index.js'
import { findOwned, hasId, ownedBy } from '../../accounts/index.js'
import { type Delivery, deliveries, type Kind, type Purchase, purchases, type Status } from '../tables.js'

/** Without a kind, it finds both orders and subscriptions. */
export async function findPurchase(
  db: Db,
  caller: Caller,
  kind: Kind | undefined,
  id: string,
  { lock = false } = {},
) {
  const found = await findOwned(db, caller, purchases, id, { where: kind && eq(purchases.kind, kind), lock })
  if (!found) throw notFound(`There is no ${kind ?? 'order'} ${id}.`)
  return found
}

export interface PurchaseFilter extends PageQuery {
  status?: Status | undefined
  collectionId?: string | undefined
  search?: string | undefined
  deleted: boolean
}

/** Newest first. */
export function listPurchases(db: Db, caller: Caller, kind: Kind, query: PurchaseFilter) {
  const where = and(
    eq(purchases.kind, kind),
    ownedBy(caller, purchases.accountId),
    eq(purchases.deleted, query.deleted),
    query.status && eq(purchases.status, query.status),
    query.collectionId ? hasId(purchases.collectionId, query.collectionId) : undefined,
    query.search ? named(query.search) : undefined,
  )
  return loadPage(db, purchases, where, query, { descending: true })
}

/** Words joined by `&` and `|`. `&` has higher precedence. */
function named(search: string) {
  const all = (words: string) => and(...words.split('&').map((word) => contains(purchases.name, word.trim())))
  return or(...search.split('|').map(all))
}

export async function findDelivery(db: Db, purchase: Purchase, id: string): Promise<Delivery> {
  const found = await findRow(
    db,
    deliveries,
    and(hasId(deliveries.id, id), eq(deliveries.purchaseId, purchase.id)),
  )
  if (!found) throw notFound(`The ${purchase.kind} has no delivery ${id}.`)
  return found
}

export type PurchaseDelivery = { purchase: Purchase; delivery: Delivery }

export async function loadDelivery(db: Db, id: string): Promise<PurchaseDelivery> {
  const [found] = await db
    .select({ purchase: purchases, delivery: deliveries })
    .from(deliveries)
    .innerJoin(purchases, eq(purchases.id, deliveries.purchaseId))
    .where(eq(deliveries.id, id))
  if (!found) throw notFound(`There is no delivery ${id}.`)
  return found
}

export function listDeliveries(db: Db, { id }: Purchase, query: PageQuery & { status?: Delivery['status'] }) {
  const where = and(eq(deliveries.purchaseId, id), query.status && eq(deliveries.status, query.status))
  return loadPage(db, deliveries, where, query)
}
