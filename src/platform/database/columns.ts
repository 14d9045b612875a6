import { customType, timestamp } from 'drizzle-orm/pg-core'

/** WGS84 geometry. Read and write it through PostGIS functions, and only after validating it. */
export const geometry = customType<{ data: string }>({ dataType: () => 'geometry' })

/** Text that both databases order alike, whatever their locale. */
export const sortableText = customType<{ data: string }>({ dataType: () => 'text COLLATE "C"' })

/** Milliseconds, so that a value survives the trip through a `Date`, as paging tokens need. */
export const instant = () => timestamp({ withTimezone: true, precision: 3 })
