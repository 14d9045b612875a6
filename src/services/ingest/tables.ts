import { sql } from 'drizzle-orm'
import { doublePrecision, index, json, pgTable, text, unique } from 'drizzle-orm/pg-core'
import type { JsonObject } from '../../engine/exact-json.js'
import {
  instant,
  ordinal,
  parentId,
  randomId,
  sortableText,
  timeOfInsert,
} from '../../platform/database/columns.js'
import { accountColumn } from '../accounts/index.js'
import { collectionKey } from '../catalog/index.js'
import type { ByocBand } from './byoc/bands.js'
import type { TileFile } from './byoc/files.js'
import type { Cover } from './geometry.js'
import type { ZarrContents } from './zarr/contents.js'

export const TILE_STATUSES = ['WAITING', 'QUEUED', 'INGESTING', 'INGESTED', 'FAILED'] as const

const collectionColumns = () => ({
  id: randomId(),
  ordinal: ordinal(),
  /** The catalog's collection. Deleting that deletes this. */
  key: collectionKey().unique(),
  accountId: accountColumn(),
  name: text().notNull(),
  s3Bucket: text().notNull(),
  created: timeOfInsert(),
})

// Data from files is `json`, because `jsonb` cannot hold every string.
export const byocCollections = pgTable(
  'byoc_collections',
  {
    ...collectionColumns(),
    /** A batch job's results are tiles too, under an API of their own. */
    kind: text({ enum: ['byoc', 'batch'] }).notNull(),
    bands: json().$type<ByocBand[]>().notNull(),
    noData: doublePrecision(),
    maxMetersPerPixel: doublePrecision(),
  },
  (table) => [index().on(table.accountId, table.ordinal)],
)

export const byocTiles = pgTable(
  'byoc_tiles',
  {
    id: randomId(),
    ordinal: ordinal(),
    collectionId: parentId(() => byocCollections.id),
    path: sortableText().notNull(),
    sensingTime: instant(),
    cover: json().$type<Cover>(),
    properties: json().$type<JsonObject>(),
    /** Keys of further files that belong to the tile, such as a provider's metadata. */
    attachments: text().array(),
    status: text({ enum: TILE_STATUSES }).notNull().default('WAITING'),
    /** Present exactly while the tile has an item in the catalog. */
    files: json().$type<TileFile[]>(),
    cause: text(),
    created: timeOfInsert(),
    ingestionStart: instant(),
  },
  (table) => [
    unique().on(table.collectionId, table.path),
    index().on(table.collectionId, table.ordinal),
    index('byoc_tiles_unfinished')
      .on(table.collectionId, table.status, table.ordinal)
      .where(sql`status <> 'INGESTED'`),
    index('byoc_tiles_by_time').on(table.collectionId, table.sensingTime).where(sql`files is not null`),
  ],
)

export const zarrCollections = pgTable(
  'zarr_collections',
  {
    ...collectionColumns(),
    path: text().notNull(),
    /** As the request named it. It overrides the store's own. */
    crs: text(),
    status: text({ enum: ['CREATED', 'INGESTING', 'INGESTED', 'FAILED'] })
      .notNull()
      .default('CREATED'),
    ingestionErrors: text(),
    contents: json().$type<ZarrContents>(),
  },
  (table) => [index().on(table.accountId, table.ordinal)],
)

/** The items of a Zarr collection, so that reingestion can delete the steps that the store no longer has. */
export const zarrSteps = pgTable('zarr_steps', {
  collectionId: parentId(() => zarrCollections.id).primaryKey(),
  itemIds: text().array().notNull(),
})

export type ZarrCollection = typeof zarrCollections.$inferSelect
export type ByocCollection = typeof byocCollections.$inferSelect
export type ByocTile = typeof byocTiles.$inferSelect
