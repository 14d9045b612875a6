import {
  boolean,
  date,
  doublePrecision,
  index,
  integer,
  pgTable,
  primaryKey,
  text,
  uuid,
} from 'drizzle-orm/pg-core'
import { instant, randomId, timeOfInsert } from '../../platform/database/columns.js'

export const accounts = pgTable('accounts', {
  id: randomId(),
  name: text().notNull().unique(),
  created: timeOfInsert(),
})

/** The column that ties a row to its account. Query it through `ownedBy`. */
export const accountColumn = () =>
  uuid()
    .notNull()
    .references(() => accounts.id)

/** OAuth clients, whose id is the client id, and API keys. */
export const credentials = pgTable(
  'credentials',
  {
    id: randomId(),
    accountId: accountColumn(),
    kind: text({ enum: ['client', 'key'] }).notNull(),
    secretHash: text().notNull().unique(),
    created: timeOfInsert(),
  },
  (table) => [index().on(table.accountId)],
)

export const bucketGrants = pgTable(
  'bucket_grants',
  {
    accountId: accountColumn(),
    bucket: text().notNull(),
    write: boolean().notNull(),
  },
  (table) => [primaryKey({ columns: [table.accountId, table.bucket] })],
)

/** A policy, and the state of its token bucket. */
export const rateLimits = pgTable(
  'rate_limits',
  {
    id: integer().primaryKey().generatedAlwaysAsIdentity(),
    accountId: accountColumn(),
    measure: text({ enum: ['requests', 'units'] }).notNull(),
    capacity: doublePrecision().notNull(),
    /** Null for a total, which never refills. */
    periodSeconds: integer(),
    remaining: doublePrecision().notNull(),
    updated: instant().notNull(),
  },
  (table) => [index().on(table.accountId)],
)

export const usage = pgTable(
  'usage',
  {
    accountId: accountColumn(),
    day: date().notNull(),
    requests: doublePrecision().notNull(),
    units: doublePrecision().notNull(),
  },
  (table) => [primaryKey({ columns: [table.accountId, table.day] })],
)
