import { type Column, type SQL, sql } from 'drizzle-orm'
import { customType, timestamp } from 'drizzle-orm/pg-core'

/** WGS84 geometry. Read and write it through PostGIS functions, and only after validating it. */
export const geometry = customType<{ data: string }>({ dataType: () => 'geometry' })

/** Text that sorts the same way in both databases, in any locale. */
export const sortableText = customType<{ data: string }>({ dataType: () => 'text COLLATE "C"' })

/** Millisecond precision, so a value is unchanged by conversion to a `Date`. Page tokens depend on this. */
export const instant = () => timestamp({ withTimezone: true, precision: 3 })

/** Whether the column contains the text, ignoring case. */
export const contains = (column: Column, text = ''): SQL => sql`strpos(lower(${column}), lower(${text})) > 0`
