import { z } from 'zod'
import { notFound } from '../../../errors.js'
import type { Database, Db } from '../../../platform/database/index.js'
import { download, linksOf, type Route, route, SearchQuery } from '../../../platform/http/index.js'
import { bucketHref } from '../../../platform/storage/index.js'
import type { Accounts } from '../../accounts/index.js'
import { type CollectionCall, collectionAccess } from '../common.js'
import type { ByocCollection } from '../tables.js'
import {
  createByocCollection,
  deleteByocCollection,
  findOwnCollection,
  listByocCollections,
  updateByocCollection,
} from './collections.js'
import { CollectionBody, TileBody, TileQuery, TilesBody, TileUpdate } from './schemas.js'
import { countTiles, findTile, listTiles, type NewTile, type Tiles } from './tiles.js'
import { collectionView, fileKeys, tileView } from './views.js'

export interface ByocContext {
  database: Database
  loadStore: Accounts['loadStore']
  tiles: Tiles
}

const { read, change } = collectionAccess(findOwnCollection)

export function collectionRoutes({ database, loadStore, tiles }: ByocContext): Route[] {
  const { db } = database
  const checkBucket = async (accountId: string, bucket: string) =>
    (await loadStore(accountId)).check(bucketHref(bucket))
  return [
    route('POST', '/collections', {
      summary: 'Create a collection of image tiles',
      body: CollectionBody,
      status: 201,
      async handle({ caller: { accountId }, body }) {
        await checkBucket(accountId, body.s3Bucket)
        const created = await db.transaction((tx) => createByocCollection(tx, { ...body, accountId }))
        return { data: await collectionView(database, created) }
      },
    }),
    route('GET', '/collections', {
      summary: 'List collections, or search them by name',
      query: SearchQuery,
      async handle(call) {
        const page = await listByocCollections(db, call.caller, call.query)
        const data = []
        for (const collection of page.rows) data.push(await collectionView(database, collection))
        return { data, links: linksOf(call, '/collections', page) }
      },
    }),
    route('GET', '/collections/{collectionId}', {
      summary: 'Get a collection',
      handle: async (call) => ({ data: await collectionView(database, await read(db, call)) }),
    }),
    route('GET', '/collections/{collectionId}/progress', {
      summary: "Count a collection's tiles by status",
      handle: async (call) => ({ data: await countTiles(db, await read(db, call)) }),
    }),
    route('PUT', '/collections/{collectionId}', {
      summary: 'Rename a collection, or change its bands or no-data value',
      body: CollectionBody,
      status: 204,
      async handle(call) {
        const { accountId, s3Bucket } = await read(db, call)
        if (call.body.s3Bucket !== s3Bucket) await checkBucket(accountId, call.body.s3Bucket)
        await change(db, call, (tx, collection) => updateByocCollection(tx, collection, call.body))
      },
    }),
    route('DELETE', '/collections/{collectionId}', {
      summary: 'Delete a collection and its tiles, leaving their files',
      handle: (call) => change(db, call, deleteByocCollection),
    }),
    route('POST', '/collections/{collectionId}/copyTiles', {
      summary: 'Copy the ingested tiles to another collection',
      query: z.object({ toCollection: z.string() }),
      status: 204,
      handle: (call) =>
        change(db, { ...call, params: { collectionId: call.query.toCollection } }, async (tx, target) =>
          tiles.copy(tx, await read(tx, call), target),
        ),
    }),
  ]
}

export function tileRoutes({ database: { db }, loadStore, tiles }: ByocContext): Route[] {
  const add = (call: CollectionCall, given: NewTile[]) =>
    db.transaction(async (tx) => {
      const collection = await read(tx, call)
      return (await tiles.addAll(tx, collection, given)).map((tile) => tileView(collection, tile))
    })
  // The first tile defines the collection's bands, so a tile's view needs both rows from one snapshot.
  const inSnapshot = <T>(call: CollectionCall, load: (tx: Db, collection: ByocCollection) => Promise<T>) =>
    db.transaction(async (tx) => load(tx, await read(tx, call)), { isolationLevel: 'repeatable read' })
  const readTile = (call: CollectionCall & { params: { tileId: string } }) =>
    inSnapshot(call, async (tx, collection) => ({
      collection,
      tile: await findTile(tx, collection, call.params.tileId),
    }))
  return [
    route('POST', '/collections/{collectionId}/tiles', {
      summary: 'Add a tile, which a worker then ingests',
      body: TileBody,
      status: 201,
      handle: async (call) => ({ data: (await add(call, [call.body]))[0] }),
    }),
    route('POST', '/collections/{collectionId}/bulkTiles', {
      summary: 'Add many tiles, all or none',
      body: TilesBody,
      status: 201,
      handle: async (call) => ({ data: await add(call, call.body.tiles) }),
    }),
    route('GET', '/collections/{collectionId}/tiles', {
      summary: 'List tiles',
      query: TileQuery,
      handle: (call) =>
        inSnapshot(call, async (tx, collection) => {
          const page = await listTiles(tx, collection, call.query)
          const data = page.rows.map((tile) => tileView(collection, tile))
          return { data, links: linksOf(call, `/collections/${collection.id}/tiles`, page) }
        }),
    }),
    route('GET', '/collections/{collectionId}/tiles/{tileId}', {
      summary: 'Get a tile, with its status',
      async handle(call) {
        const { collection, tile } = await readTile(call)
        return { data: tileView(collection, tile) }
      },
    }),
    route('PUT', '/collections/{collectionId}/tiles/{tileId}', {
      summary: "Change a tile's path, sensing time or cover geometry",
      body: TileUpdate,
      status: 204,
      handle: (call) =>
        change(db, call, (tx, collection) => tiles.update(tx, collection, call.params.tileId, call.body)),
    }),
    route('DELETE', '/collections/{collectionId}/tiles/{tileId}', {
      summary: 'Delete a tile, leaving its files',
      handle: (call) =>
        change(db, call, (tx, collection) => tiles.delete(tx, collection, call.params.tileId)),
    }),
    route('POST', '/collections/{collectionId}/tiles/{tileId}/reingest', {
      summary: "Read a tile's files again",
      status: 204,
      handle: (call) =>
        change(db, call, (tx, collection) => tiles.reingest(tx, collection, call.params.tileId)),
    }),
    route('GET', '/collections/{collectionId}/tiles/{tileId}/files', {
      summary: "List a tile's files",
      handle: async (call) => [...fileKeys((await readTile(call)).tile).keys()],
    }),
    route('GET', '/collections/{collectionId}/tiles/{tileId}/files/{path+}', {
      summary: "Download one of a tile's files",
      produces: ['application/octet-stream'],
      async handle(call) {
        const { collection, tile } = await readTile(call)
        const key = fileKeys(tile).get(call.params.path)
        if (key === undefined) throw notFound(`The tile has no file "${call.params.path}".`)
        return download(call, await loadStore(collection.accountId), bucketHref(collection.s3Bucket, key))
      },
    }),
  ]
}
