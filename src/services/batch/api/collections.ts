import { desc, eq } from 'drizzle-orm'
import { z } from 'zod'
import type { Database, Db } from '../../../platform/database/index.js'
import { type Caller, linksOf, type Route, route, SearchQuery } from '../../../platform/http/index.js'
import { bucketHref } from '../../../platform/storage/index.js'
import {
  BucketName,
  type ByocCollection,
  collectionView,
  createByocCollection,
  findOwnCollection,
  listByocCollections,
  Name,
  updateByocCollection,
} from '../../ingest/index.js'
import type { Context } from '../context.js'
import { deleteUnused } from '../outputs/collections.js'
import { batchJobs, batchSpecs } from '../tables.js'

const PATH = '/collections/{collectionId}'

async function batchCollectionView(database: Database, collection: ByocCollection) {
  const [latest] = await database.db
    .select({ plan: batchSpecs.plan })
    .from(batchJobs)
    .innerJoin(batchSpecs, eq(batchSpecs.jobId, batchJobs.id))
    .where(eq(batchJobs.collectionId, collection.id))
    .orderBy(desc(batchJobs.ordinal))
    .limit(1)
  const tilingGridId = latest?.plan.input.type === 'grid' ? latest.plan.input.id : undefined
  return { ...(await collectionView(database, collection)), batchData: { tilingGridId } }
}

const own = (
  db: Db,
  { caller, params }: { caller: Caller; params: { collectionId: string } },
  lock = false,
) => findOwnCollection(db, caller, params.collectionId, { kind: 'batch', lock })

export function collectionRoutes({ database, loadStore }: Context): Route[] {
  const { db } = database
  const view = (collection: ByocCollection) => batchCollectionView(database, collection)
  return [
    route('POST', '/collections', {
      summary: 'Create a collection for the results of batch requests',
      access: 'account',
      body: z.object({ name: Name, s3Bucket: BucketName }),
      status: 201,
      async handle({ caller: { accountId }, body }) {
        const store = await loadStore(accountId)
        store.check(bucketHref(body.s3Bucket))
        const made = await db.transaction((tx) =>
          createByocCollection(tx, { ...body, accountId, kind: 'batch' }),
        )
        return { data: await view(made) }
      },
    }),
    route('GET', '/collections', {
      summary: 'List batch collections, or search them by name',
      access: 'account',
      query: SearchQuery,
      async handle(call) {
        const page = await listByocCollections(db, call.caller, call.query, { kind: 'batch' })
        return { data: await Promise.all(page.rows.map(view)), links: linksOf(call, '/collections', page) }
      },
    }),
    route('GET', PATH, {
      summary: 'Get a batch collection',
      access: 'account',
      handle: async (call) => ({ data: await view(await own(db, call)) }),
    }),
    route('PUT', PATH, {
      summary: 'Rename a batch collection',
      access: 'account',
      body: z.object({ name: Name.optional() }),
      status: 204,
      handle: (call) =>
        db.transaction(async (tx) => {
          const collection = await own(tx, call, true)
          await updateByocCollection(tx, collection, { ...collection, ...call.body, bands: undefined })
        }),
    }),
    route('DELETE', PATH, {
      summary: 'Delete a batch collection that no request uses. Its files stay',
      access: 'account',
      status: 204,
      handle: (call) => db.transaction(async (tx) => deleteUnused(tx, await own(tx, call, true))),
    }),
  ]
}
