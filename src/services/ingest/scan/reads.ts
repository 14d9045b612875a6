import type { FileEntry } from '../../../engine/files.js'
import { siblingHref } from '../../../engine/formats/registry.js'
import type { Progress, ReadCache } from '../../catalog/index.js'
import { hashOf } from './paths.js'

interface Rules<T> {
  /** Whether a result may be used again. Errors that are thrown never are. */
  keeps?(result: T): boolean
  /** Whether an earlier result can be used now. */
  accepts?(result: T): boolean
}

/** Counts a scan's reads of archives, products, images and cubes, and leaves out those whose files have not changed. */
export class Reads {
  readonly #cache: ReadCache | undefined
  readonly #progress: Progress | undefined
  readonly #entries = new Map<string, FileEntry>()

  constructor(cache?: ReadCache, progress?: Progress) {
    this.#cache = cache
    this.#progress = progress
  }

  addEntries(entries: Iterable<FileEntry>): void {
    for (const entry of entries) this.#entries.set(entry.href, entry)
  }

  sizeOf(href: string): number | undefined {
    return this.#entries.get(href)?.size
  }

  expect(count: number): void {
    if (this.#progress) this.#progress.readsExpected += count
  }

  /** `hrefs` are all the files that `read` depends on. Its result must be plain data. */
  async once<T>(key: string, hrefs: string[], read: () => Promise<T>, rules: Rules<T> = {}): Promise<T> {
    const { keeps = () => true, accepts = () => true } = rules
    const entries = hrefs.map((href) => this.#entries.get(href))
    const version = this.#cache && entries.every((entry) => entry?.modified !== undefined) && hashOf(entries)
    try {
      const earlier = version ? (this.#cache?.get(key, version) as T | undefined) : undefined
      if (earlier !== undefined && accepts(earlier)) return earlier
      const result = await read()
      if (version && keeps(result)) this.#cache?.set(key, version, result)
      return result
    } finally {
      if (this.#progress) this.#progress.reads++
    }
  }
}

export const withSidecars = (href: string, sidecars: readonly string[] = []): string[] => [
  href,
  ...sidecars.map((name) => siblingHref(href, name)),
]
