import { LRUCache } from 'lru-cache'
import { SwathError } from '../../errors.js'

export const rateLimited = (message: string, retryAfterMs: number): SwathError =>
  new SwathError(429, 'RATE_LIMIT_EXCEEDED', message, { retryAfterMs: Math.max(Math.ceil(retryAfterMs), 1) })

/** Token buckets in this process's memory, for callers without an account. */
export class Throttle {
  readonly #perMs: number
  readonly #capacity: number
  readonly #now: () => number
  readonly #buckets = new LRUCache<string, { remaining: number; updated: number }>({ max: 100_000 })

  constructor(perMinute: number, now: () => number) {
    this.#capacity = perMinute
    this.#perMs = perMinute / 60_000
    this.#now = now
  }

  /** Throws a 429 while the key has no allowance left. */
  check(key: string, message: string): void {
    const remaining = this.#remaining(key)
    if (remaining < 1) throw rateLimited(message, (1 - remaining) / this.#perMs)
  }

  /** Takes one token, and returns the number left. */
  take(key: string): number {
    const remaining = this.#remaining(key) - 1
    this.#buckets.set(key, { remaining, updated: this.#now() })
    return remaining
  }

  #remaining(key: string): number {
    const bucket = this.#buckets.get(key)
    if (!bucket) return this.#capacity
    return Math.min(this.#capacity, bucket.remaining + (this.#now() - bucket.updated) * this.#perMs)
  }
}
