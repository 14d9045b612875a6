import { type JsonObject, printExact } from '../../../engine/exact-json.js'
import { SwathError } from '../../../errors.js'
import type { ImportJob } from './job.js'

const BATCH = { items: 1000, characters: 2 ** 21 }
/** Refusals of one collection or batch. Any other failure would meet the next one too, and ends the import. */
const REFUSALS = [400, 403, 404, 409, 413]

interface Waiting {
  at: string
  text: string
}

const isRefusal = (error: unknown): error is SwathError =>
  error instanceof SwathError && REFUSALS.includes(error.status)

/** Writes items in batches, one batch on its way while the next is read. */
export class Loader {
  readonly #job: ImportJob
  /** The collections that are known to exist. */
  readonly #collections = new Set<string>()
  #waiting = new Map<string, Waiting[]>()
  #size = { items: 0, characters: 0 }
  #writing: Promise<void> = Promise.resolve()
  #taken = 0

  constructor(job: ImportJob) {
    this.#job = job
  }

  get isFull(): boolean {
    return this.#taken >= (this.#job.maxItems ?? Number.POSITIVE_INFINITY)
  }

  has(collectionId: string): boolean {
    return this.#collections.has(collectionId)
  }

  /** Gives whether the collection now exists. */
  async addCollection(at: string, document: JsonObject, { replace }: { replace: boolean }): Promise<boolean> {
    const { destination, progress, onFault } = this.#job
    try {
      await destination.putCollection(document, { replace })
    } catch (error) {
      if (!isRefusal(error)) throw error
      onFault(at, error.message)
      return false
    }
    this.#collections.add(String(document.id))
    progress.collections = this.#collections.size
    return true
  }

  async addItem(at: string, item: JsonObject, collectionId: string): Promise<void> {
    if (!this.has(collectionId) && !(await this.addCollection(at, { id: collectionId }, { replace: false })))
      return
    const text = printExact({ ...item, collection: collectionId })
    const { items, characters } = this.#size
    if (items >= BATCH.items || characters + text.length > BATCH.characters) await this.#send()
    const batch = this.#waiting.get(collectionId) ?? []
    batch.push({ at, text })
    this.#waiting.set(collectionId, batch)
    this.#size.items++
    this.#size.characters += text.length
    this.#taken++
  }

  async finish(): Promise<void> {
    await this.#send()
    await this.#writing
  }

  async #send(): Promise<void> {
    await this.#writing
    const batches = this.#waiting
    this.#waiting = new Map()
    this.#size = { items: 0, characters: 0 }
    const writeAll = async () => {
      for (const [collectionId, batch] of batches) await this.#write(collectionId, batch)
    }
    this.#writing = writeAll()
    // Its failure is thrown where it is next awaited.
    this.#writing.catch(() => {})
  }

  async #write(collectionId: string, batch: Waiting[]): Promise<void> {
    const { destination, progress, onFault } = this.#job
    try {
      const rejected = await destination.putItems(
        collectionId,
        batch.map(({ text }) => text),
      )
      for (const { index, description } of rejected) onFault(batch[index]?.at ?? collectionId, description)
      progress.items += batch.length - rejected.length
    } catch (error) {
      if (!isRefusal(error)) throw error
      // One item can spoil a whole request, by its size or depth. Halving finds it.
      if (batch.length > 1 && [400, 413].includes(error.status)) {
        await this.#write(collectionId, batch.slice(0, batch.length >> 1))
        await this.#write(collectionId, batch.slice(batch.length >> 1))
      } else {
        for (const { at } of batch) onFault(at, error.message)
      }
    }
  }
}
