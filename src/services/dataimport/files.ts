// A delivery's files, and the archive that a worker makes of them.
import { eq } from 'drizzle-orm'
import { notFound, unreadable } from '../../errors.js'
import { writeZip } from '../../platform/archive/zip.js'
import type { JobSender } from '../../platform/queue.js'
import type { Store } from '../../platform/storage/index.js'
import { type Context, placesOf } from './context.js'
import { wrongStatus } from './progress.js'
import { type Archive, archives, type Delivery, deliveries, type Purchase, purchases } from './tables.js'

export async function filesIn(store: Store, folder: string) {
  const files: { name: string; href: string; size: number }[] = []
  for await (const entry of store.list(folder))
    files.push({ ...entry, name: entry.href.slice(folder.length) })
  return files
}

export const hasArrived = ({ status }: Delivery): boolean =>
  status !== 'WAITING' && status !== 'DELIVERY_FAILED'

export class Archiver {
  readonly #context: Context
  readonly #jobs: JobSender<{ id: string }>

  constructor(context: Context) {
    this.#context = context
    this.#jobs = context.queue.define<{ id: string }>({
      name: 'import-archive',
      concurrency: 2,
      run: ({ id }) => this.#pack(id),
      giveUp: ({ id }) => this.#record(id, { status: 'FAILED' }),
    })
  }

  /** Asking again changes nothing, unless the last attempt failed. */
  async request(delivery: Delivery): Promise<Archive> {
    if (!hasArrived(delivery))
      throw wrongStatus({ kind: 'delivery', status: delivery.status }, 'It has no files.')
    const fresh = { status: 'WAITING', requested: new Date() } as const
    await this.#context.db.transaction(async (tx) => {
      const jobs = await tx
        .insert(archives)
        .values({ ...fresh, deliveryId: delivery.id })
        .onConflictDoUpdate({
          target: archives.deliveryId,
          set: fresh,
          setWhere: eq(archives.status, 'FAILED'),
        })
        .returning({ id: archives.deliveryId })
      await this.#jobs.send(tx, jobs)
    })
    return this.find(delivery)
  }

  async find({ id }: Delivery): Promise<Archive> {
    const [archive] = await this.#context.db.select().from(archives).where(eq(archives.deliveryId, id))
    if (!archive) throw notFound('The delivery has no archive. Ask for one with POST …/archive/create.')
    return archive
  }

  async hrefOf(purchase: Purchase, delivery: Delivery): Promise<string> {
    const { status } = await this.find(delivery)
    if (status !== 'DONE') throw notFound(`The archive is ${status}. It can be downloaded once it is DONE.`)
    return placesOf(purchase, delivery).archive
  }

  async #pack(id: string): Promise<void> {
    const [found] = await this.#context.db
      .select({ purchase: purchases })
      .from(deliveries)
      .innerJoin(purchases, eq(purchases.id, deliveries.purchaseId))
      .where(eq(deliveries.id, id))
    if (!found) return
    await this.#record(id, { status: 'PREPARING' })
    const store = this.#context.storage.for('all')
    const { files, archive } = placesOf(found.purchase, { id })
    const entries = (await filesIn(store, files)).map(({ name, href, size }) => ({
      name,
      size,
      open: async () => (await store.stream(href)) ?? Promise.reject(unreadable(`${href} has gone.`)),
    }))
    await store.write(archive, (sink) => writeZip(entries, sink), 'application/zip')
    await this.#record(id, { status: 'DONE', size: (await store.stat(archive))?.size })
  }

  async #record(id: string, changes: Partial<Archive>): Promise<void> {
    await this.#context.db.update(archives).set(changes).where(eq(archives.deliveryId, id))
  }
}
