import { and, desc, eq, gt, lt, or } from 'drizzle-orm'
import { z } from 'zod'
import { notFound } from '../../errors.js'
import type { Db } from '../../platform/database/index.js'
import type { Caller } from '../../platform/http/index.js'
import { hasId, ownedBy } from '../accounts/index.js'
import { contains, keyAfter, type PageQuery, pageOf } from '../ingest/index.js'
import { type Delivery, deliveries, type Kind, type Purchase, purchases, type Status } from './tables.js'

/** Without a kind, it finds either. */
export async function findPurchase(
  db: Db,
  caller: Caller,
  kind: Kind | undefined,
  id: string,
  { lock = false } = {},
) {
  const query = db
    .select()
    .from(purchases)
    .where(
      and(hasId(purchases.id, id), kind && eq(purchases.kind, kind), ownedBy(caller, purchases.accountId)),
    )
  const [found] = await (lock ? query.for('no key update') : query)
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
export async function listPurchases(db: Db, caller: Caller, kind: Kind, query: PurchaseFilter) {
  const before = keyAfter(query, z.int())
  const rows = await db
    .select()
    .from(purchases)
    .where(
      and(
        eq(purchases.kind, kind),
        ownedBy(caller, purchases.accountId),
        eq(purchases.deleted, query.deleted),
        query.status && eq(purchases.status, query.status),
        query.collectionId ? hasId(purchases.collectionId, query.collectionId) : undefined,
        query.search ? named(query.search) : undefined,
        before === undefined ? undefined : lt(purchases.ordinal, before),
      ),
    )
    .orderBy(desc(purchases.ordinal))
    .limit(query.count + 1)
  return pageOf(rows, query, (row) => row.ordinal)
}

/** Words joined by `&` and `|`, of which `&` binds tighter. */
function named(search: string) {
  const all = (words: string) => and(...words.split('&').map((word) => contains(purchases.name, word.trim())))
  return or(...search.split('|').map(all))
}

export async function findDelivery(db: Db, purchase: Purchase, id: string): Promise<Delivery> {
  const [found] = await db
    .select()
    .from(deliveries)
    .where(and(hasId(deliveries.id, id), eq(deliveries.purchaseId, purchase.id)))
  if (!found) throw notFound(`The ${purchase.kind} has no delivery ${id}.`)
  return found
}

export async function listDeliveries(
  db: Db,
  purchase: Purchase,
  query: PageQuery & { status?: Delivery['status'] | undefined },
) {
  const { purchaseId, status, ordinal } = deliveries
  const after = gt(ordinal, keyAfter(query, z.int()) ?? 0)
  const rows = await db
    .select()
    .from(deliveries)
    .where(and(eq(purchaseId, purchase.id), query.status && eq(status, query.status), after))
    .orderBy(ordinal)
    .limit(query.count + 1)
  return pageOf(rows, query, (row) => row.ordinal)
}
