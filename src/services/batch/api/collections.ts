import { desc, eq } from 'drizzle-orm'
import { z } from 'zod'
import type { Database } from '../../../platform/database/index.js'
import { linksOf, type Route, route, SearchQuery } from '../../../platform/http/index.js'
import { bucketHref } from '../../../platform/storage/index.js'
import {
  BucketName,
  type ByocCollection,
  collectionAccess,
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

const { read, change } = collectionAccess((db, caller, id, { lock }) =>
  findOwnCollection(db, caller, id, { kind: 'batch', lock }),
)

export function collectionRoutes({ database, loadStore }: Context): Route[] {
  const { db } = database
  const view = (collection: ByocCollection) => batchCollectionView(database, collection)
  return [
    route('POST', '/collections', {
      summary: 'Create a collection for the results of batch requests',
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
      query: SearchQuery,
      async handle(call) {
        const page = await listByocCollections(db, call.caller, call.query, { kind: 'batch' })
        return { data: await Promise.all(page.rows.map(view)), links: linksOf(call, '/collections', page) }
      },
    }),
    route('GET', PATH, {
      summary: 'Get a batch collection',
      handle: async (call) => ({ data: await view(await read(db, call)) }),
    }),
    route('PUT', PATH, {
      summary: 'Rename a batch collection',
      body: z.object({ name: Name.optional() }),
      status: 204,
      handle: (call) =>
        change(db, call, (tx, found) =>
          updateByocCollection(tx, found, { ...found, ...call.body, bands: undefined }),
        ),
    }),
    route('DELETE', PATH, {
      summary: 'Delete a batch collection that no request uses. Its files stay',
      handle: (call) => change(db, call, deleteUnused),
    }),
  ]
}
