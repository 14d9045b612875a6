import {
  bigint,
  boolean,
  index,
  json,
  numeric,
  pgTable,
  primaryKey,
  text,
  unique,
  uuid,
} from 'drizzle-orm/pg-core'
import type { Polygonal } from '../../engine/geo/geometry.js'
import { instant, ordinal, parentId, randomId, timeOfInsert } from '../../platform/database/columns.js'
import { accountColumn } from '../accounts/index.js'
import type { Input } from './api/schemas.js'
import type { Prepared, Product } from './providers/provider.js'

export const STATUSES = {
  order: ['CREATED', 'CANCELLED', 'RUNNING', 'DONE', 'PARTIAL', 'FAILED'],
  subscription: ['CREATED', 'CANCELLED', 'RUNNING', 'COMPLETED', 'FAILED'],
} as const

export const OPEN = ['WAITING', 'DELIVERED', 'PREPARING', 'INGESTING'] as const
export const FAILURES = ['DELIVERY_FAILED', 'IMPORT_FAILED', 'NON_INGESTIBLE'] as const
export const DELIVERY_STATUSES = [...OPEN, 'DONE', ...FAILURES] as const

export type Kind = keyof typeof STATUSES
export type Status = (typeof STATUSES)[Kind][number]

/** Decimal, so that a refund undoes a charge exactly. */
const sqkm = () => numeric({ mode: 'number', precision: 18, scale: 6 })

/** Orders and subscriptions. An order knows all its products from the start; a subscription keeps searching. */
export const purchases = pgTable(
  'import_purchases',
  {
    id: randomId(),
    ordinal: ordinal(),
    kind: text().$type<Kind>().notNull(),
    accountId: accountColumn(),
    name: text().notNull(),
    /** No foreign key: the record of what was bought outlives its collection. */
    collectionId: uuid(),
    status: text().$type<Status>().notNull().default('CREATED'),
    input: json().$type<Input>().notNull(),
    /** The caller's own Planet key, sealed. */
    apiKey: text(),
    /** The name of its quota. */
    dataset: text().notNull(),
    sqkm: sqkm().notNull(),
    /** Whether more deliveries may be added. */
    searching: boolean().notNull(),
    searched: instant(),
    errorMessage: text(),
    created: timeOfInsert(),
    deleted: boolean().notNull().default(false),
  },
  (table) => [index().on(table.accountId, table.ordinal)],
)

export const deliveries = pgTable(
  'import_deliveries',
  {
    id: randomId(),
    ordinal: ordinal(),
    purchaseId: parentId(() => purchases.id),
    productId: text().notNull(),
    product: json().$type<Product>().notNull(),
    /** The part of the product that is wanted, in WGS84. */
    area: json().$type<Polygonal>().notNull(),
    sqkm: sqkm().notNull(),
    status: text({ enum: DELIVERY_STATUSES }).notNull().default('WAITING'),
    /** Set before the provider is asked, so that an order whose answer was lost is not placed again. */
    requested: instant(),
    providerOrder: text(),
    prepared: json().$type<Prepared>(),
    tileId: uuid(),
    errorMessage: text(),
  },
  (table) => [
    unique().on(table.purchaseId, table.productId),
    index().on(table.purchaseId, table.ordinal),
    index().on(table.purchaseId, table.status),
  ],
)

export const archives = pgTable('import_archives', {
  deliveryId: parentId(() => deliveries.id).primaryKey(),
  status: text({ enum: ['WAITING', 'PREPARING', 'DONE', 'FAILED'] }).notNull(),
  requested: instant().notNull(),
  size: bigint({ mode: 'number' }),
})

export const quotas = pgTable(
  'import_quotas',
  {
    accountId: accountColumn(),
    dataset: text().notNull(),
    /** Null until the administrator sets it. */
    total: sqkm(),
    used: sqkm().notNull().default(0),
  },
  (table) => [primaryKey({ columns: [table.accountId, table.dataset] })],
)

export type Purchase = typeof purchases.$inferSelect
export type Delivery = typeof deliveries.$inferSelect
export type Archive = typeof archives.$inferSelect
