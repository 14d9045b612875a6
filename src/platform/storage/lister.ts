import type { Bucket, BucketEntry } from './bucket.js'

/** Why the contents of a path are missing from a listing. */
export type Unlisted = 'no-permission' | 'name-encoding' | 'broken-link' | 'outside-link'

/** Lists a whole bucket again and again. */
export interface Lister {
  /** Changes if another folder takes the place of the one that was listed, as when a drive is unmounted. */
  readonly identity?: string | undefined
  /**
   * Returns the keys of the files that were added, changed or removed since the last call. Unless `thorough` is set,
   * a file that was changed in place may be found only by a later call.
   */
  refresh(thorough: boolean): Promise<string[]>
  entries(): Iterable<BucketEntry>
  unlisted(): Iterable<[key: string, cause: Unlisted]>
}

export type Versions = ReadonlyMap<string, Omit<BucketEntry, 'key'>>

/** The keys that are in only one of the two, or that differ. */
export function changedKeys(before: Versions, after: Versions): string[] {
  const keys = [...before.keys()].filter((key) => !after.has(key))
  for (const [key, { size, modified }] of after) {
    const known = before.get(key)
    if (known?.size !== size || known.modified !== modified) keys.push(key)
  }
  return keys
}

/** For storage that can only be listed in full. */
export class BucketLister implements Lister {
  readonly #bucket: Promise<Bucket>
  #entries = new Map<string, BucketEntry>()

  constructor(bucket: Promise<Bucket>) {
    this.#bucket = bucket
  }

  async refresh(): Promise<string[]> {
    const entries = new Map<string, BucketEntry>()
    for await (const entry of (await this.#bucket).list('', false)) entries.set(entry.key, entry)
    const changed = changedKeys(this.#entries, entries)
    this.#entries = entries
    return changed
  }

  entries(): Iterable<BucketEntry> {
    return this.#entries.values()
  }

  unlisted(): [] {
    return []
  }
}
