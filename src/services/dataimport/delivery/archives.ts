// A delivery's files, and the archive that a worker makes of them.
import { eq } from 'drizzle-orm'
import { notFound, unreadable } from '../../../errors.js'
import { writeZip } from '../../../platform/archive/zip.js'
import { type Db, findRow } from '../../../platform/database/index.js'
import type { TaskDefinition } from '../../../platform/jobs/index.js'
import type { Store } from '../../../platform/storage/index.js'
import { type Context, deliveryPaths } from '../context.js'
import { loadDelivery, type PurchaseDelivery } from '../purchases/lookup.js'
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

export const archiveTask = (context: Context): TaskDefinition<Purchase, Partial<Archive>> => ({
  name: 'import-archive',
  concurrency: 2,
  run: async ({ key }) => ({ status: 'DONE', size: await pack(context, key) }),
  async record(tx, _, outcomes) {
    for (const outcome of outcomes)
      await updateArchive(tx, outcome.key, 'result' in outcome ? outcome.result : { status: 'FAILED' })
  },
})

/** A second request changes nothing, unless the last attempt failed. */
export async function requestArchive(context: Context, { purchase, delivery }: PurchaseDelivery) {
  if (!hasArrived(delivery))
    throw wrongStatus({ kind: 'delivery', status: delivery.status }, 'It has no files.')
  const fresh = { status: 'WAITING', requested: new Date() } as const
  await context.purchaseJobs.withJob(purchase.id, async (tx) => {
    const tasks = await tx
      .insert(archives)
      .values({ ...fresh, deliveryId: delivery.id })
      .onConflictDoUpdate({
        target: archives.deliveryId,
        set: fresh,
        setWhere: eq(archives.status, 'FAILED'),
      })
      .returning({ key: archives.deliveryId })
    await context.tasks.archive.add(tx, purchase, tasks)
  })
  return findArchive(context, delivery)
}

export async function findArchive(context: Context, { id }: Delivery): Promise<Archive> {
  const archive = await findRow(context.db, archives, eq(archives.deliveryId, id))
  if (!archive) throw notFound('The delivery has no archive. Ask for one with POST …/archive/create.')
  return archive
}

/** Returns the archive's size. */
async function pack(context: Context, id: string): Promise<number | undefined> {
  const { purchase } = await loadDelivery(context.db, id)
  await updateArchive(context.db, id, { status: 'PREPARING' })
  const store = context.storage.for('all')
  const { files, archive } = deliveryPaths(purchase, { id })
  const entries = (await filesIn(store, files)).map(({ name, href, size }) => ({
    name,
    size,
    open: async () => (await store.stream(href)) ?? Promise.reject(unreadable(`${href} has gone.`)),
  }))
  await store.write(archive, (sink) => writeZip(entries, sink), 'application/zip')
  return (await store.stat(archive))?.size
}

const updateArchive = (db: Db, id: string, changes: Partial<Archive>) =>
  db.update(archives).set(changes).where(eq(archives.deliveryId, id))
