import { setTimeout as sleep } from 'node:timers/promises'
import { isTransient, messageOf, unavailable } from '../../errors.js'

const ATTEMPTS = 4

/** Repeats a storage call through server errors, timeouts and short reads, backing off with jitter. */
export async function withRetries<T>(href: string, attempt: () => Promise<T>): Promise<T> {
  for (let tried = 1; ; tried++) {
    try {
      return await attempt()
    } catch (error) {
      if (!isTransient(error)) throw error
      if (tried === ATTEMPTS) {
        throw unavailable(`Storage failed for ${href}: ${messageOf(error)}`, {
          cause: error,
          retryAfterMs: 1000,
        })
      }
      await sleep(25 * 3 ** tried * (0.5 + Math.random()))
    }
  }
}
