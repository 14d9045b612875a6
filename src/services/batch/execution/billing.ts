// What a batch job costs, in processing units.
import { pixelsOf } from '../../../engine/image/masks.js'
import { SwathError } from '../../../errors.js'
import { type Billing, billedAmount, roundAmount } from '../../../platform/jobs/index.js'
import type { Accounts } from '../../accounts/index.js'
import type { OutputGrid } from '../../process/index.js'
import { type ApiName, PRICING } from '../planning/plan.js'
import type { BatchJob } from '../tables.js'

const DISCOUNT_FROM_PIXELS = 10_000

export const priceOf = (api: ApiName, { grid }: OutputGrid, units: number): number =>
  roundAmount(pixelsOf(grid) >= DISCOUNT_FROM_PIXELS ? units * PRICING[api].discount : units)

/** What the account pays for tiles of this cost. */
export const billFor = ({ api }: BatchJob, units: number): number => billedAmount(units, PRICING[api].minimum)

/** What must be reserved before the job may start. */
export function requiredUnits({ api, estimate }: BatchJob): number {
  const { minimum, prepaid } = PRICING[api]
  return Math.max(minimum, (prepaid && estimate) || 0)
}

export const isOutOfUnits = (error: unknown): error is SwathError =>
  error instanceof SwathError && error.code === 'OUT_OF_PU'

export const billingOf = (meter: Accounts['meter'], { api, accountId, spent }: BatchJob): Billing => ({
  minimum: PRICING[api].minimum,
  spent,
  async reserve(tx, units, total) {
    if (await meter.reserve(tx, accountId, units)) return
    const message = `The account has too few processing units left: this needs ${total} in all.`
    throw new SwathError(403, 'OUT_OF_PU', message)
  },
  refund: (tx, units) => meter.reserve(tx, accountId, -units),
  record: (tx, units) => meter.record(tx, accountId, units),
})
