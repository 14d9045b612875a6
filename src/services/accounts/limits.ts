import { asc, eq, type SQL, sql } from 'drizzle-orm'
import { z } from 'zod'
import type { Db } from '../../platform/database/index.js'
import { rateLimits } from './tables.js'

export const DAY_SECONDS = 86_400

export const policySchema = z.strictObject({
  measure: z.enum(['requests', 'units']),
  capacity: z.number().min(0).max(1e15),
  /** Null for a total. */
  periodSeconds: z
    .int()
    .min(1)
    .max(366 * DAY_SECONDS)
    .nullable()
    .default(null),
})

export type Policy = z.infer<typeof policySchema>
export type Measure = Policy['measure']
export type Allowance = Policy & { remaining: number }

export interface Draw {
  /** True only if every policy had enough. Otherwise nothing was taken. */
  granted: boolean
  /** The policies as they were before the draw. */
  allowances: Allowance[]
}

/** Tolerance for the rounding errors of many small charges. */
const EPSILON = 1e-9

/**
 * Token buckets in the database, so that all processes share them. A bucket holds at most one period's
 * allowance and refills evenly.
 */
export class RateLimits {
  readonly #now: () => number

  constructor(now: () => number) {
    this.#now = now
  }

  /** Replaces an account's policies. An unchanged policy keeps its current usage. */
  async replace(tx: Db, accountId: string, policies: readonly Policy[]): Promise<void> {
    const before = await tx.delete(rateLimits).where(eq(rateLimits.accountId, accountId)).returning()
    for (const policy of policies) {
      const kept = before.find(
        ({ measure, capacity, periodSeconds }) =>
          measure === policy.measure &&
          capacity === policy.capacity &&
          periodSeconds === policy.periodSeconds,
      )
      const state = {
        remaining: kept?.remaining ?? policy.capacity,
        updated: kept?.updated ?? new Date(this.#now()),
      }
      await tx.insert(rateLimits).values({ accountId, ...policy, ...state })
    }
  }

  allowances(db: Db, accountId: string): Promise<Allowance[]> {
    const { measure, capacity, periodSeconds } = rateLimits
    return db
      .select({ measure, capacity, periodSeconds, remaining: this.#refilled() })
      .from(rateLimits)
      .where(eq(rateLimits.accountId, accountId))
      .orderBy(asc(rateLimits.id))
  }

  /** Subtracts from each policy of this measure that has at least this period. A negative amount is a refund. */
  async draw(db: Db, accountId: string, measure: Measure, amount: number, minPeriod = 0): Promise<Draw> {
    const applies = sql`(measure = ${measure} and coalesce(period_seconds >= ${minPeriod}, true))`
    const { rows } = await db.execute<Allowance & { granted: boolean }>(sql`
      with policies as (
        select id, measure, capacity, period_seconds, ${this.#refilled()} as remaining, ${applies} as applies
        from ${rateLimits} where account_id = ${accountId} order by id for update
      ), verdict as (
        select coalesce(bool_and(remaining >= ${amount - EPSILON}) filter (where applies), true) as granted from policies
      ), drawn as (
        update ${rateLimits} as stored
        set remaining = least(policies.remaining - ${amount}, policies.capacity), updated = greatest(updated, ${this.#time()})
        from policies, verdict where stored.id = policies.id and applies and granted
      )
      select measure, capacity, period_seconds as "periodSeconds", remaining, granted from policies, verdict`)
    return { granted: rows[0]?.granted ?? true, allowances: rows }
  }

  #time(): SQL {
    return sql`${new Date(this.#now()).toISOString()}::timestamptz`
  }

  #refilled(): SQL<number> {
    const elapsed = sql`greatest(extract(epoch from ${this.#time()} - updated), 0)::float8`
    return sql`least(capacity, remaining + coalesce(capacity * ${elapsed} / period_seconds, 0))`
  }
}
