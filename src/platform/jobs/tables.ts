import { sql } from 'drizzle-orm'
import {
  boolean,
  doublePrecision,
  index,
  integer,
  json,
  pgTable,
  primaryKey,
  text,
  uuid,
} from 'drizzle-orm/pg-core'
import { instant, ordinal, timeOfInsert } from '../database/columns.js'

const amount = () => doublePrecision().notNull().default(0)

/** Unfinished tasks. This table is the truth: the queue only hands out their tokens. */
export const jobTasks = pgTable(
  'job_tasks',
  {
    jobId: uuid().notNull(),
    kind: text().notNull(),
    key: text().notNull(),
    ordinal: ordinal(),
    accountId: uuid().notNull(),
    jobCreated: instant().notNull(),
    data: json(),
    cost: amount(),
    /** Null until the task is in the queue. See scheduling.ts. */
    lane: integer(),
    /** New for each attempt. A worker can change a task only with the current one. */
    token: uuid(),
    running: boolean().notNull().default(false),
    /** When it may start. For a running task, when its lease expires. */
    due: timeOfInsert(),
    retries: integer().notNull().default(0),
    /** Attempts that ended in an internal error, or whose process died. */
    crashes: integer().notNull().default(0),
  },
  (table) => [
    primaryKey({ columns: [table.jobId, table.kind, table.key] }),
    index('job_tasks_by_lane').on(table.jobId, table.kind, table.lane, table.ordinal),
    index('job_tasks_by_token').on(table.token).where(sql`token is not null`),
    index('job_tasks_due').on(table.running, table.kind, table.due).where(sql`token is not null`),
    index('job_tasks_first_lanes').on(table.accountId, table.kind, table.due).where(sql`lane = 0`),
  ],
)

/** Of the jobs that are being charged for. A row is removed when its job has no task left. */
export const jobBalances = pgTable('job_balances', {
  jobId: uuid().primaryKey(),
  /** Stays reserved even while tasks need less, such as the estimate of a prepaid job. */
  deposit: amount(),
  /** The cost of the tasks that have succeeded or may still succeed. */
  held: amount(),
  /** The cost of the tasks that have succeeded. */
  spent: amount(),
})

export type TaskRow = typeof jobTasks.$inferSelect
