// A job's processing units. Each function takes a locked job, and gives what is to change in it.
import type { Db } from '../../platform/database/index.js'
import type { Accounts } from '../accounts/index.js'
import type { Frame } from '../process/index.js'
import { type ApiName, TERMS } from './plan.js'
import type { Job } from './tables.js'

type Meter = Accounts['meter']

const DISCOUNT_FROM_PIXELS = 10_000

/** So that sums do not depend on their order. */
export const rounded = (units: number): number => Math.round(units * 1e6) / 1e6

export const pixelsOf = ({ grid }: Frame): number => grid.width * grid.height

export const priceOf = (api: ApiName, frame: Frame, units: number): number =>
  rounded(pixelsOf(frame) >= DISCOUNT_FROM_PIXELS ? units * TERMS[api].discount : units)

/** What the account pays for tiles of this cost. */
export const billFor = ({ api }: Job, units: number): number =>
  units > 0 ? Math.max(TERMS[api].minimum, units) : 0

/** What must be drawn before the job may start. */
export function depositFor({ api, estimate }: Job): number {
  const { minimum, prepaid } = TERMS[api]
  return Math.max(minimum, (prepaid && estimate) || 0)
}

/** Draws what is lacking of `total`. Gives nothing if the account does not have it. */
export async function drawUpTo(tx: Db, meter: Meter, job: Job, total: number) {
  const lacking = rounded(total - job.drawn)
  if (lacking <= 0) return { drawn: job.drawn }
  return (await meter.reserve(tx, job.accountId, lacking)) ? { drawn: total } : undefined
}

/** Gives back what no tile holds. */
export async function release(tx: Db, meter: Meter, job: Job) {
  const drawn = Math.min(job.drawn, billFor(job, job.held))
  if (drawn < job.drawn) await meter.refund(tx, job.accountId, job.drawn - drawn)
  return { drawn }
}

export async function charge(tx: Db, meter: Meter, job: Job, units: number) {
  const spent = rounded(job.spent + units)
  const added = billFor(job, spent) - billFor(job, job.spent)
  if (added > 0) await meter.record(tx, job.accountId, added)
  return { spent }
}
