import { type JsonObject, printExact } from '../../../engine/exact-json.js'
import { SwathError } from '../../../errors.js'
import type { ImportDocument, ImportJob, ItemKey } from './job.js'

const BATCH = { items: 1000, characters: 2 ** 21 }
/** So that the server checks one batch while its database writes another. */
const BATCHES_AT_ONCE = 3
/**
 * These statuses reject one collection or batch. Any other error would affect the next one too, so it ends the
 * import.
 */
const REJECTION_STATUSES = [400, 403, 404, 409, 413]

interface Waiting {
  at: string
  text: string
}

type RecordError = [at: string, message: string]

interface Sent {
  ids: Set<unknown>
  errors: Promise<RecordError[]>
}

const isRejection = (error: unknown): error is SwathError =>
  error instanceof SwathError && REJECTION_STATUSES.includes(error.status)

/** Writes items in batches. A few batches are in progress while the next one is read. */
export class Loader {
  readonly #job: ImportJob
  /** The collections that are known to exist. */
  readonly #collections = new Set<string>()
  #waiting = new Map<string, Waiting[]>()
  #size = { items: 0, characters: 0 }
  #ids = new Set<unknown>()
  readonly #sent: Sent[] = []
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

  /** Returns whether the collection now exists. */
  async addCollection(at: string, document: JsonObject, { replace }: { replace: boolean }): Promise<boolean> {
    const { destination, progress, onError } = this.#job
    try {
      await destination.putCollection(document, { replace })
    } catch (error) {
      if (!isRejection(error)) throw error
      onError(at, error.message)
      return false
    }
    this.#collections.add(String(document.id))
    progress.collections = this.#collections.size
    return true
  }

  /** Counts an item that is in the catalog already. */
  async keepItem(at: string, item: ItemKey): Promise<void> {
    if (!(await this.#ensureCollection(at, item.collection))) return
    this.#job.onItem?.(at, item, undefined)
    this.#job.progress.items++
  }

  async addItem({ at, document: item, text: read }: ImportDocument, collectionId: string): Promise<void> {
    if (!this.has(collectionId) && !(await this.#ensureCollection(at, collectionId))) return
    const text =
      (item.collection === collectionId && read) || printExact({ ...item, collection: collectionId })
    if (this.#job.onItem?.(at, { id: String(item.id), collection: collectionId }, text) === false) {
      this.#job.progress.items++
      return
    }
    const { items, characters } = this.#size
    if (items >= BATCH.items || characters + text.length > BATCH.characters) await this.#send()
    const batch = this.#waiting.get(collectionId) ?? []
    batch.push({ at, text })
    this.#waiting.set(collectionId, batch)
    this.#ids.add(item.id)
    this.#size.items++
    this.#size.characters += text.length
    this.#taken++
  }

  async finish(): Promise<void> {
    await this.#send()
    while (this.#sent.length > 0) await this.#awaitOldest()
  }

  async #ensureCollection(at: string, id: string): Promise<boolean> {
    return this.has(id) || this.addCollection(at, { id }, { replace: false })
  }

  async #send(): Promise<void> {
    const [batches, ids] = [this.#waiting, this.#ids]
    // A repeated item must be written after its first version.
    const repeats = (sent: Sent) => [...ids].some((id) => sent.ids.has(id))
    while (this.#sent.length >= BATCHES_AT_ONCE || this.#sent.some(repeats)) await this.#awaitOldest()
    this.#waiting = new Map()
    this.#ids = new Set()
    this.#size = { items: 0, characters: 0 }
    const writeAll = async () => {
      const errors: RecordError[] = []
      for (const [collectionId, batch] of batches) errors.push(...(await this.#write(collectionId, batch)))
      return errors
    }
    const errors = writeAll()
    // The error is thrown later, where the promise is awaited.
    errors.catch(() => {})
    this.#sent.push({ ids, errors })
  }

  /** Errors are reported here, so they stay in file order. */
  async #awaitOldest(): Promise<void> {
    for (const error of (await this.#sent.shift()?.errors) ?? []) this.#job.onError(...error)
  }

  async #write(collectionId: string, batch: Waiting[]): Promise<RecordError[]> {
    const { destination, progress } = this.#job
    try {
      const texts = batch.map(({ text }) => text)
      const rejected = await destination.putItems(collectionId, texts)
      progress.items += batch.length - rejected.length
      return rejected.map(({ index, description }) => [batch[index]?.at ?? collectionId, description])
    } catch (error) {
      if (!isRejection(error)) throw error
      if (batch.length === 1 || ![400, 413].includes(error.status))
        return batch.map(({ at }) => [at, error.message])
      // One item that is too large or too deep makes the whole request fail. Splitting the batch finds it.
      return [
        ...(await this.#write(collectionId, batch.slice(0, batch.length >> 1))),
        ...(await this.#write(collectionId, batch.slice(batch.length >> 1))),
      ]
    }
  }
}
