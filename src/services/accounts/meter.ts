import type { Db } from '../../platform/database/index.js'
import type { Admission, Caller } from '../../platform/http/index.js'
import { type Allowance, DAY_SECONDS, type Measure, type RateLimits } from './limits.js'
import { rateLimited, Throttle } from './throttle.js'
import type { UsageLedger } from './usage.js'

export interface MeterOptions {
  /** For each address without credentials; 0 for no limit. */
  anonymousRequestsPerMinute: number
  now(): number
}

const EXCEEDED = 'You have exceeded your rate limit'
/** The Retry-After for a request that can never fit within the limit. */
const NEVER_MS = 3_600_000
const REMAINING_HEADERS = { requests: 'x-ratelimit-remaining', units: 'x-processingunits-remaining' } as const

const rounded = (amount: number): string => String(Number(amount.toFixed(6)))

/** Applies rate limits to requests and jobs, and records what they use. */
export class Meter {
  readonly #db: Db
  readonly #limits: RateLimits
  readonly #ledger: UsageLedger
  readonly #anonymous: Throttle | undefined

  constructor(db: Db, limits: RateLimits, ledger: UsageLedger, options: MeterOptions) {
    this.#db = db
    this.#limits = limits
    this.#ledger = ledger
    const perMinute = options.anonymousRequestsPerMinute
    this.#anonymous = perMinute > 0 ? new Throttle(perMinute, options.now) : undefined
  }

  async admit(caller: Caller | undefined, address: string): Promise<Admission> {
    if (!caller) return this.#admitAnonymous(address)
    const { accountId } = caller
    const left: Partial<Record<Measure, number>> = {}
    let spent = 0

    const draw = async (measure: Measure, amount: number) => {
      const { granted, allowances } = await this.#limits.draw(this.#db, accountId, measure, amount)
      if (!granted) throw limitError(allowances, measure, amount)
      for (const kind of ['requests', 'units'] as const) {
        const remaining = allowances.filter((one) => one.measure === kind).map((one) => one.remaining)
        if (remaining.length > 0)
          left[kind] = Math.max(Math.min(...remaining) - (kind === measure ? amount : 0), 0)
      }
    }

    if (!caller.admin) await draw('requests', 1)
    return {
      spend: async (units) => {
        if (left.units !== undefined) {
          await draw('units', units).catch(async (error) => {
            // A request that is rejected by a rate limit does not count against the request limit.
            await draw('requests', -1)
            throw error
          })
        }
        spent += units
      },
      settle: async (succeeded) => {
        if (succeeded) this.#ledger.countRequest(accountId, spent)
        else if (spent > 0 && left.units !== undefined) await draw('units', -spent)
        return {
          ...(left.requests !== undefined && {
            [REMAINING_HEADERS.requests]: String(Math.floor(left.requests)),
          }),
          ...(left.units !== undefined && { [REMAINING_HEADERS.units]: rounded(left.units) }),
          ...(succeeded && spent > 0 && { 'x-processingunits-spent': rounded(spent) }),
        }
      },
    }
  }

  /**
   * Reserves units for a job, or reports that there are not enough. A negative amount is a refund. Jobs count against
   * totals and limits of a day or longer. Shorter limits protect interactive capacity, which jobs do not use.
   */
  async reserve(tx: Db, accountId: string, units: number): Promise<boolean> {
    return (await this.#limits.draw(tx, accountId, 'units', units, DAY_SECONDS)).granted
  }

  /** Adds a job's finished work to the account's usage. */
  record(tx: Db, accountId: string, units: number): Promise<void> {
    return this.#ledger.recordUnits(tx, accountId, units)
  }

  #admitAnonymous(address: string): Admission {
    this.#anonymous?.check(address, `${EXCEEDED}. Send a token to use your account's limit instead.`)
    const left = this.#anonymous?.take(address)
    const headers: Record<string, string> =
      left === undefined ? {} : { [REMAINING_HEADERS.requests]: String(Math.floor(left)) }
    return { spend: async () => {}, settle: async () => headers }
  }
}

function limitError(allowances: readonly Allowance[], measure: Measure, amount: number) {
  const short = allowances.filter((one) => one.measure === measure && one.remaining < amount)
  const unreachable = short.find(({ capacity, periodSeconds }) => periodSeconds === null || capacity < amount)
  if (unreachable) {
    const { periodSeconds, remaining, capacity } = unreachable
    const limit = periodSeconds
      ? `at most ${capacity} per ${periodSeconds} s`
      : `${rounded(remaining)} left in total`
    return rateLimited(
      `${EXCEEDED}: this needs ${rounded(amount)} ${measure}, and the account has ${limit}.`,
      NEVER_MS,
    )
  }
  const waits = short.map(
    (one) => ((amount - one.remaining) / one.capacity) * (one.periodSeconds ?? 0) * 1000,
  )
  return rateLimited(EXCEEDED, Math.max(...waits))
}
