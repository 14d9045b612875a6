import { type Column, type SQL, sql } from 'drizzle-orm'
import { type AnyPgColumn, bigint, customType, timestamp, uuid } from 'drizzle-orm/pg-core'

/** WGS84 geometry. Read and write it through PostGIS functions, and only after validating it. */
export const geometry = customType<{ data: string }>({ dataType: () => 'geometry' })

/** Text that sorts the same way in both databases, in any locale. */
export const sortableText = customType<{ data: string }>({ dataType: () => 'text COLLATE "C"' })

/** Millisecond precision, so a value is unchanged by conversion to a `Date`. Page tokens depend on this. */
export const instant = () => timestamp({ withTimezone: true, precision: 3 })

export const timeOfInsert = () => instant().notNull().defaultNow()

export const randomId = () => uuid().primaryKey().defaultRandom()

/** The order of creation. Unlike a time, it is unique. */
export const ordinal = () => bigint({ mode: 'number' }).notNull().generatedAlwaysAsIdentity()

/** The id of the row that this one belongs to, and is deleted with. */
export const parentId = (id: () => AnyPgColumn) => uuid().notNull().references(id, { onDelete: 'cascade' })

/** Whether the column contains the text, ignoring case. */
export const contains = (column: Column, text = ''): SQL => sql`strpos(lower(${column}), lower(${text})) > 0`
