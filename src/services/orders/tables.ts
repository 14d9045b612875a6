import { boolean, index, integer, json, pgTable, primaryKey, text, uuid } from 'drizzle-orm/pg-core'
import { instant, parentId, sortableText, timeOfInsert } from '../../platform/database/columns.js'
import { accountColumn } from '../accounts/index.js'
import { collectionKey } from '../catalog/index.js'
import { STATES } from './api/schemas.js'
import type { OrderFile } from './files.js'
import type { Profile } from './planning/item-types.js'
import type { Part } from './planning/parts.js'

export const orders = pgTable(
  'orders',
  {
    id: uuid().primaryKey(),
    accountId: accountColumn(),
    name: sortableText().notNull(),
    sourceType: text({ enum: ['scenes', 'basemaps'] }).notNull(),
    state: text({ enum: STATES }).notNull(),
    /** As it was sent, without its secrets. */
    request: json().$type<Record<string, unknown>>().notNull(),
    /** The destination and the webhook, sealed until the order ends. */
    secrets: text(),
    /** The server's URL as the caller knew it, for the links in a webhook. */
    root: text().notNull(),
    /** Once it is being delivered, it is too late to cancel. */
    pendingParts: integer().notNull(),
    lastMessage: json().$type<string>().notNull(),
    errorHints: json().$type<string[]>().notNull(),
    results: json().$type<OrderFile[]>(),
    /** Whether the results are in our storage, and not in the caller's bucket. */
    downloadable: boolean().notNull(),
    created: timeOfInsert(),
    modified: timeOfInsert(),
    /** When our copies of its files are to be removed. Null while it runs, and once they are gone. */
    expires: instant(),
  },
  (table) => [index().on(table.accountId, table.created), index().on(table.expires)],
)

export type Order = typeof orders.$inferSelect

/** The work of one task: the files of a scene, a composite or a quad. */
export const orderParts = pgTable(
  'order_parts',
  {
    orderId: parentId(() => orders.id),
    position: integer().notNull(),
    part: json().$type<Part>().notNull(),
    outcome: json().$type<{ files: OrderFile[] } | { error: string }>(),
  },
  (table) => [primaryKey({ columns: [table.orderId, table.position] })],
)

/** How a collection can be ordered. */
export const itemTypes = pgTable('item_types', {
  collection: collectionKey().primaryKey(),
  collectionId: text().notNull(),
  aliases: text().array().notNull(),
  profile: json().$type<Profile>().notNull(),
})
