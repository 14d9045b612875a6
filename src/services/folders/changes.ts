// When a folder's changes are ready to be catalogued.
import { setTimeout as sleep } from 'node:timers/promises'
import type { Lister } from '../../platform/storage/index.js'

/** A file counts as complete when it has not changed for this long. */
export const SETTLE_MS = 5000
/** A scan waits this long for all writing to end, so that a copy of several files shows at once. */
const MAX_DELAY_MS = 8000
/** A scan that someone waits for looks at new files twice, this far apart. */
const SECOND_LOOK_MS = 1000
/** Such as `.git`, but not Zarr's `.zarray`. */
const HIDDEN = /(^|\/)\.(?!z(array|attrs|group|metadata)$)/
/** rsync writes NAME as `.NAME.` and six random characters. */
const RSYNC_NAME = /(?<=^|\/)\.([^/]+\.\w+)\.[\dA-Za-z]{6}$/

export class Changes {
  readonly #lister: Lister
  /** When each file was last seen to change, or to disappear. */
  readonly #changing = new Map<string, number>()
  /** The files that have changed since the last scan. */
  #changed = new Set<string>()
  #hasListed = false
  /** Since when a change is ready but not catalogued. */
  #readySince: number | undefined = -Infinity

  constructor(lister: Lister) {
    this.#lister = lister
  }

  /** The keys of the files that are still being written or removed. */
  get changing(): string[] {
    return [...this.#changing.keys()]
  }

  get changed(): string[] {
    return [...this.#changed]
  }

  get isIdle(): boolean {
    return this.#changing.size === 0 && this.#readySince === undefined
  }

  /** Returns whether a scan is due. */
  async poll(): Promise<boolean> {
    const started = performance.now()
    this.#note(await this.#lister.refresh(false))
    for (const [key, seen] of this.#changing) {
      if (started - seen < SETTLE_MS) continue
      this.#changing.delete(key)
      this.#readySince ??= started
    }
    if (this.#readySince === undefined) return false
    return this.#changing.size === 0 || started - this.#readySince >= MAX_DELAY_MS
  }

  /** For a scan that starts at once. A file counts as complete unless it changes while we look. */
  async lookNow(): Promise<void> {
    const [earliest, started] = [Date.now() - SETTLE_MS, performance.now()]
    const keys = await this.#lister.refresh(true)
    if (this.#hasListed) this.#note(keys)
    this.#hasListed = true
    this.#readySince ??= started
    this.#changing.clear()
    for (const { modified = 0 } of this.#lister.entries()) {
      if (modified < earliest) continue
      await sleep(SECOND_LOOK_MS)
      return this.#note(await this.#lister.refresh(true))
    }
  }

  /** Call it when the catalog has all the changes that were ready. */
  markScanned(): void {
    this.#readySince = undefined
    this.#changed = new Set(this.#changing.keys())
  }

  #note(keys: string[]): void {
    const now = performance.now()
    for (const key of keys.map((one) => one.replace(RSYNC_NAME, '$1'))) {
      if (HIDDEN.test(key)) continue
      this.#changing.set(key, now)
      this.#changed.add(key)
    }
  }
}
