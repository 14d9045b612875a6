// A delivery's files, and the archive that a worker makes of them.
import { eq } from 'drizzle-orm'
import { notFound, unreadable } from '../../../errors.js'
import { writeZip } from '../../../platform/archive/zip.js'
import type { Db } from '../../../platform/database/index.js'
import type { TaskKind } from '../../../platform/jobs/index.js'
import type { Store } from '../../../platform/storage/index.js'
import { type Context, deliveryPaths } from '../context.js'
import { loadDelivery } from '../purchases/lookup.js'
import { wrongStatus } from '../purchases/progress.js'
import { type Archive, archives, type Delivery, type Purchase } from '../tables.js'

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
  readonly #tasks: TaskKind<Purchase, number | undefined>

  constructor(context: Context) {
    this.#context = context
    this.#tasks = context.purchaseJobs.task({
      name: 'import-archive',
      concurrency: 2,
      run: ({ key }) => this.#pack(key),
      async record(tx, _, outcomes) {
        for (const outcome of outcomes) {
          await updateArchive(
            tx,
            outcome.key,
            'result' in outcome ? { status: 'DONE', size: outcome.result } : { status: 'FAILED' },
          )
        }
      },
    })
  }

  /** A second request changes nothing, unless the last attempt failed. */
  async request({ purchase, delivery }: { purchase: Purchase; delivery: Delivery }): Promise<Archive> {
    if (!hasArrived(delivery))
      throw wrongStatus({ kind: 'delivery', status: delivery.status }, 'It has no files.')
    const fresh = { status: 'WAITING', requested: new Date() } as const
    await this.#context.purchaseJobs.withJob(purchase.id, async (tx) => {
      const tasks = await tx
        .insert(archives)
        .values({ ...fresh, deliveryId: delivery.id })
        .onConflictDoUpdate({
          target: archives.deliveryId,
          set: fresh,
          setWhere: eq(archives.status, 'FAILED'),
        })
        .returning({ key: archives.deliveryId })
      await this.#tasks.add(tx, purchase, tasks)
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
    return deliveryPaths(purchase, delivery).archive
  }

  /** Returns the archive's size. */
  async #pack(id: string): Promise<number | undefined> {
    const { purchase } = await loadDelivery(this.#context.db, id)
    await updateArchive(this.#context.db, id, { status: 'PREPARING' })
    const store = this.#context.storage.for('all')
    const { files, archive } = deliveryPaths(purchase, { id })
    const entries = (await filesIn(store, files)).map(({ name, href, size }) => ({
      name,
      size,
      open: async () => (await store.stream(href)) ?? Promise.reject(unreadable(`${href} has gone.`)),
    }))
    await store.write(archive, (sink) => writeZip(entries, sink), 'application/zip')
    return (await store.stat(archive))?.size
  }
}

const updateArchive = (db: Db, id: string, changes: Partial<Archive>) =>
  db.update(archives).set(changes).where(eq(archives.deliveryId, id))
