import { z } from 'zod'
import { notFound } from '../../../errors.js'
import type { Db } from '../../../platform/database/index.js'
import { keyAfter, linksOf, pageOf, type Route, route, SearchQuery } from '../../../platform/http/index.js'
import { bucketHref } from '../../../platform/storage/index.js'
import type { Accounts } from '../../accounts/index.js'
import { deleteCollection } from '../../catalog/index.js'
import { BucketName, BucketPath, collectionAccess, Name } from '../common.js'
import { CrsName } from '../geometry.js'
import type { ZarrCollection } from '../tables.js'
import * as collections from './collections.js'
import { arrayViews, collectionView } from './contents.js'

const CollectionBody = z.object({
  name: Name,
  s3Bucket: BucketName,
  path: BucketPath.transform((path) => path.replace(/(?<=[^/])$/, '/')),
  crs: CrsName.nullish(),
})

function arraysMatching(collection: ZarrCollection, query: SearchQuery) {
  const after = keyAfter(query, z.string()) ?? ''
  const wanted = query.search?.toLowerCase() ?? ''
  const rows = arrayViews(collection).filter(
    ({ name }) => name > after && name.toLowerCase().includes(wanted),
  )
  return pageOf(rows, query, ({ name }) => name)
}

export function zarrRoutes(
  db: Db,
  loadStore: Accounts['loadStore'],
  ingestion: collections.Ingestion,
): Route[] {
  const { read, change } = collectionAccess(collections.findOwn)
  return [
    route('POST', '/collections', {
      summary: 'Create a collection from a Zarr group, which a worker then ingests',
      body: CollectionBody,
      status: 201,
      async handle({ caller: { accountId }, body }) {
        const store = await loadStore(accountId)
        store.check(bucketHref(body.s3Bucket, body.path))
        return {
          data: collectionView(
            await db.transaction((tx) => collections.create(tx, ingestion, { ...body, accountId })),
          ),
        }
      },
    }),
    route('GET', '/collections', {
      summary: 'List Zarr collections, or search them by name',
      query: SearchQuery,
      async handle(call) {
        const page = await collections.list(db, call.caller, call.query)
        return { data: page.rows.map(collectionView), links: linksOf(call, '/collections', page) }
      },
    }),
    route('GET', '/collections/{collectionId}', {
      summary: 'Get a Zarr collection, with its status',
      handle: async (call) => ({ data: collectionView(await read(db, call)) }),
    }),
    route('PUT', '/collections/{collectionId}', {
      summary: 'Rename a Zarr collection',
      body: z.object({ name: Name }),
      status: 204,
      handle: (call) =>
        change(db, call, (tx, collection) => collections.rename(tx, collection, call.body.name)),
    }),
    route('DELETE', '/collections/{collectionId}', {
      summary: 'Delete a Zarr collection, leaving its store',
      handle: (call) =>
        change(db, call, (tx, collection) => deleteCollection(tx, collections.catalogRef(collection))),
    }),
    route('PUT', '/collections/{collectionId}/reingest', {
      summary: 'Read the store again, as after appending time steps',
      handle: async (call) => ({
        data: collectionView(
          await change(db, call, (tx, collection) => collections.reingest(tx, ingestion, collection)),
        ),
      }),
    }),
    route('GET', '/collections/{collectionId}/arrays', {
      summary: 'List the arrays that are bands, or search them by name',
      query: SearchQuery,
      async handle(call) {
        const collection = await read(db, call)
        const page = arraysMatching(collection, call.query)
        return { data: page.rows, links: linksOf(call, `/collections/${collection.id}/arrays`, page) }
      },
    }),
    route('GET', '/collections/{collectionId}/arrays/{arrayName}', {
      summary: "Get an array's metadata",
      async handle(call) {
        const data = arrayViews(await read(db, call)).find(({ name }) => name === call.params.arrayName)
        if (!data) throw notFound(`The collection has no array "${call.params.arrayName}".`)
        return { data }
      },
    }),
  ]
}
