import { boolean, index, json, pgTable, text, uuid } from 'drizzle-orm/pg-core'
import { randomId, timeOfInsert } from '../../platform/database/columns.js'
import { accountColumn } from '../accounts/index.js'
import { collectionKey } from '../catalog/index.js'
import type { Selection } from './layers/schemas.js'

export const layers = pgTable(
  'layers',
  {
    id: randomId(),
    accountId: accountColumn(),
    collectionKey: collectionKey(),
    /** The collection's id, which never changes. */
    collection: text().notNull(),
    title: text().notNull(),
    description: text().notNull(),
    evalscript: text().notNull(),
    selection: json().$type<Selection>().notNull(),
    public: boolean().notNull(),
    created: timeOfInsert(),
    updated: timeOfInsert(),
  },
  (table) => [index().on(table.accountId), index().on(table.collectionKey)],
)

/** A secret that replaces an instance's id in a URL, with its account's access. */
export const mapKeys = pgTable(
  'map_keys',
  {
    id: randomId(),
    accountId: accountColumn(),
    collectionKey: collectionKey(),
    layerId: uuid().references(() => layers.id, { onDelete: 'cascade' }),
    instance: text().notNull(),
    label: text().notNull(),
    secretHash: text().notNull().unique(),
    created: timeOfInsert(),
  },
  (table) => [index().on(table.accountId), index().on(table.collectionKey)],
)

export type SavedLayer = typeof layers.$inferSelect
