// A conversion may take an hour, and must not delay a folder's other scenes. Its end makes another scan due.
import { setTimeout as sleep } from 'node:timers/promises'
import { isTransient, messageOf } from '../../errors.js'
import type { Conversion, Convert } from '../catalog/index.js'

const WAIT_MS = 2000
const RETRY_MINUTES = 5

export class BackgroundConversions {
  readonly #convert: Convert
  /** Errors that may pass, such as a full disk. The converter records only those of the file itself. */
  readonly #failures = new Map<string, Conversion>()
  #running = 0
  #isScanDue = false

  constructor(convert: Convert) {
    this.#convert = convert
  }

  get isIdle(): boolean {
    return this.#running === 0 && !this.#isScanDue
  }

  /** Whether a conversion has ended, or can be tried again, since the last call. */
  takeScanDue(): boolean {
    const isDue = this.#isScanDue
    this.#isScanDue = false
    return isDue
  }

  /** Undefined if the conversion is still running. */
  readonly convert = async (href: string): Promise<Conversion | undefined> => {
    const conversion =
      this.#failures.get(href) ?? this.#convert(href).catch((error) => this.#fail(href, error))
    const result = await Promise.race([conversion, sleep(WAIT_MS)])
    if (result) return result
    const onEnd = () => {
      this.#running--
      this.#isScanDue = true
    }
    this.#running++
    Promise.resolve(conversion).then(onEnd, onEnd)
    return undefined
  }

  #fail(href: string, error: unknown): Conversion {
    if (!isTransient(error)) throw error
    const reason = `Its conversion failed: ${messageOf(error).replace(/\.?$/, '.')}`
    const failure = {
      skipped: { reason, remedy: `Remove the cause. It is tried again every ${RETRY_MINUTES} minutes.` },
    }
    this.#failures.set(href, failure)
    const retry = () => {
      this.#failures.delete(href)
      this.#isScanDue = true
    }
    setTimeout(retry, RETRY_MINUTES * 60_000).unref()
    return failure
  }
}
