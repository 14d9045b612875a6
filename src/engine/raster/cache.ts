import { LRUCache } from 'lru-cache'

/** Bounds how long a file that was replaced without being reingested can go unnoticed. */
const MAX_AGE_MS = 5 * 60_000
/** Roughly what the key and bookkeeping of an entry take, so that empty chunks count too. */
const ENTRY_BYTES = 512

export interface Sized {
  readonly byteLength: number
}

/**
 * Headers and decoded chunks, bounded in bytes; one for each thread. Entries are plain data that hold no
 * file, so nothing in here can read on another caller's behalf.
 */
export class RasterCache {
  hits = 0
  misses = 0
  readonly #entries: LRUCache<string, Sized>
  readonly #pending = new Map<string, Promise<Sized>>()

  constructor(maxBytes: number) {
    this.#entries = new LRUCache({
      maxSize: Math.max(1, Math.floor(maxBytes)),
      sizeCalculation: (entry) => entry.byteLength + ENTRY_BYTES,
      ttl: MAX_AGE_MS,
    })
  }

  get byteLength(): number {
    return this.#entries.calculatedSize
  }

  /** Calls `load` once for all who ask while it runs. A failure is not kept. */
  get<T extends Sized>(key: string, load: () => Promise<T>): Promise<T> {
    const known = this.#entries.get(key) ?? this.#pending.get(key)
    if (known) {
      this.hits++
      return Promise.resolve(known as T | Promise<T>)
    }
    this.misses++
    const loading = load()
      .then((value) => {
        this.#entries.set(key, value)
        return value
      })
      .finally(() => this.#pending.delete(key))
    this.#pending.set(key, loading)
    return loading
  }

  delete(key: string): void {
    this.#entries.delete(key)
  }

  clear(): void {
    this.#entries.clear()
  }
}
