import { and, eq, inArray } from 'drizzle-orm'
import { readZarrDataset, type ZarrDataset } from '../../../engine/raster/zarr/dataset.js'
import type { Db } from '../../../platform/database/index.js'
import type { JobKind } from '../../../platform/queue.js'
import { bucketHref } from '../../../platform/storage/index.js'
import type { Accounts } from '../../accounts/index.js'
import { deleteItems, type StacItem, upsertItems } from '../../catalog/index.js'
import { causeOf, editDocument, type IngestionJob, storable } from '../common.js'
import { isoTime, withBands } from '../describe.js'
import { type ZarrCollection, zarrCollections, zarrSteps } from '../tables.js'
import { catalogRef } from './collections.js'
import { contentsOf } from './contents.js'
import { bandsOf, skippedArrays, zarrItems } from './items.js'

const ASSETS_PER_WRITE = 2000

export function zarrIngestion(db: Db, { storeOf }: Pick<Accounts, 'storeOf'>): JobKind<IngestionJob> {
  /** Does nothing if the collection was deleted or reingested while its store was being read. */
  const finish = (job: IngestionJob, record: (tx: Db, collection: ZarrCollection) => Promise<void>) =>
    db.transaction(async (tx) => {
      const [collection] = await tx.select().from(zarrCollections).where(stillDue(job)).for('no key update')
      if (collection) await record(tx, collection)
    })
  return {
    name: 'ingest-zarr',
    concurrency: 2,
    async run(job) {
      const [begun] = await db
        .update(zarrCollections)
        .set({ status: 'INGESTING' })
        .where(stillDue(job))
        .returning()
      if (!begun) return
      const href = bucketHref(begun.s3Bucket, begun.path)
      const dataset = await readZarrDataset(await storeOf(begun.accountId), href, {
        crs: begun.crs ?? undefined,
      })
      await finish(job, (tx, collection) => recordSuccess(tx, collection, dataset))
    },
    giveUp: (job, error) => finish(job, (tx, collection) => recordFailure(tx, collection, error)),
  }
}

const stillDue = ({ id, generation }: IngestionJob) =>
  and(
    eq(zarrCollections.id, id),
    eq(zarrCollections.generation, generation),
    inArray(zarrCollections.status, ['CREATED', 'INGESTING']),
  )

async function recordSuccess(tx: Db, collection: ZarrCollection, dataset: ZarrDataset): Promise<void> {
  const ref = catalogRef(collection)
  const itemIds: string[] = []
  const pending: StacItem[] = []
  // Appending rewrites the last chunks, so every step becomes a new revision and nothing cached is used.
  for (const item of zarrItems(dataset, collection.created, { updated: isoTime(new Date()) })) {
    itemIds.push(item.id)
    if (pending.push(item) * dataset.variables.size >= ASSETS_PER_WRITE)
      await upsertItems(tx, ref, pending.splice(0))
  }
  await upsertItems(tx, ref, pending)
  await keepOnly(tx, collection, itemIds)

  const bands = bandsOf(dataset).map(({ name, band }) => ({ name, dataType: band.dataType }))
  await editDocument(tx, ref, (document) => withBands(document, bands))
  const ingestionErrors = storable(skippedArrays(dataset).join('\n')) || null
  await tx
    .update(zarrCollections)
    .set({ status: 'INGESTED', ingestionErrors, contents: contentsOf(dataset) })
    .where(eq(zarrCollections.id, collection.id))
}

async function recordFailure(tx: Db, collection: ZarrCollection, error: unknown): Promise<void> {
  await keepOnly(tx, collection, [])
  await editDocument(tx, catalogRef(collection), (document) => withBands(document, []))
  await tx
    .update(zarrCollections)
    .set({ status: 'FAILED', ingestionErrors: causeOf(error), contents: null })
    .where(eq(zarrCollections.id, collection.id))
}

async function keepOnly(tx: Db, collection: ZarrCollection, itemIds: string[]): Promise<void> {
  const [before] = await tx.delete(zarrSteps).where(eq(zarrSteps.collectionId, collection.id)).returning()
  await tx.insert(zarrSteps).values({ collectionId: collection.id, itemIds })
  const kept = new Set(itemIds)
  await deleteItems(tx, catalogRef(collection), before?.itemIds.filter((id) => !kept.has(id)) ?? [])
}
