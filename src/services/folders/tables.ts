import { boolean, integer, jsonb, pgTable, primaryKey, text } from 'drizzle-orm/pg-core'
import { instant } from '../../platform/database/columns.js'

/** The last scan of each served folder. */
export const folderScans = pgTable('folder_scans', {
  /** The name of its bucket. */
  folder: text().primaryKey(),
  scannedAt: instant().notNull(),
  /** Tells the folder from an empty mount point. */
  identity: text(),
  files: integer().notNull(),
  items: integer().notNull(),
  collections: integer().notNull(),
  errors: integer().notNull(),
  skipped: integer().notNull(),
  notes: jsonb().$type<string[]>().notNull(),
})

export const skippedFiles = pgTable(
  'skipped_files',
  {
    folder: text()
      .notNull()
      .references(() => folderScans.folder, { onDelete: 'cascade' }),
    ordinal: integer().notNull(),
    file: text().notNull(),
    reason: text().notNull(),
    remedy: text().notNull(),
    failed: boolean().notNull(),
  },
  (table) => [primaryKey({ columns: [table.folder, table.ordinal] })],
)
