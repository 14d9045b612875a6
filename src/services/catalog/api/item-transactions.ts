import { z } from 'zod'
import { isJsonObject, type JsonObject, parseExact } from '../../../engine/exact-json.js'
import { badRequest } from '../../../errors.js'
import { type Call, type Caller, type Route, route, validate } from '../../../platform/http/index.js'
import { findItem } from '../search/items.js'
import { editableHead } from '../store/collections.js'
import { itemRow, sortOutRows } from '../store/item-row.js'
import { deleteItems, writeRows } from '../store/items.js'
import type { Context } from './context.js'
import { asStored, GEOJSON, itemJson, itemUrl, jsonResponse } from './documents.js'
import { checkIfMatch, etagOf } from './etags.js'
import { noSuchItem } from './item-routes.js'
import { withList } from './pages.js'
import { Document, EDITS, WRITING } from './writing.js'

const MAX_ITEMS_PER_WRITE = 10_000

const ITEM = '/collections/{collectionId}/items/{itemId}'

const Items = z
  .array(Document)
  .max(MAX_ITEMS_PER_WRITE, `the limit is ${MAX_ITEMS_PER_WRITE} items a request`)
const ItemCollection = z.object({ features: Items })
const BulkRequest = z.object({
  items: z
    .preprocess((items) => (isJsonObject(items) ? Object.values(items) : items), Items)
    .describe('A list, or an object by id'),
  method: z.enum(['insert', 'upsert']).default('insert'),
  skip_invalid: z.boolean().default(false).describe('Write the valid items, and list the others'),
})

const changed = (version: string | number | undefined) =>
  new Response(null, { status: 204, headers: version === undefined ? {} : { etag: etagOf(version) } })

export function itemTransactionRoutes(context: Context): Route[] {
  const { db } = context.database
  const editable = (call: Call<Caller, { collectionId: string }>) =>
    editableHead(db, call.caller, call.params.collectionId)

  return [
    route({
      ...WRITING,
      method: 'POST',
      path: '/collections/{collectionId}/items',
      summary: 'Create an item, or all the items of an ItemCollection or none',
      status: 201,
      async handle(call) {
        const collection = await editable(call)
        const many = call.body.type === 'FeatureCollection'
        const sent = many ? validate(ItemCollection, call.body, 'ItemCollection').features : [call.body]
        const rows = sent.map((item) => itemRow(asStored(item, call.root), collection.id))
        const revisions = await db.transaction((tx) => writeRows(tx, collection, rows, 'insert'))
        const served = rows.map((row) => itemJson(context, call, collection, row))
        const [row] = rows
        if (many || !row)
          return jsonResponse(withList({ type: 'FeatureCollection' }, 'features', served), GEOJSON, {}, 201)
        const headers = { location: itemUrl(call, collection.id, row.id), etag: etagOf(revisions.join()) }
        return jsonResponse(served.join(), GEOJSON, headers, 201)
      },
    }),
    route({
      ...WRITING,
      method: 'POST',
      path: '/collections/{collectionId}/bulk_items',
      summary: 'Create or replace many items',
      body: BulkRequest,
      async handle(call) {
        const collection = await editable(call)
        const { items, method, skip_invalid: skipInvalid } = call.body
        const { rows, rejected } = sortOutRows(
          items.map((item) => asStored(item, call.root)),
          collection.id,
        )
        const [first] = rejected
        if (first && !skipInvalid) throw badRequest(first.description, { details: { index: first.index } })
        await db.transaction((tx) => writeRows(tx, collection, rows, method))
        return { accepted: rows.length, rejected }
      },
    }),
    ...EDITS.map(({ method, verb, edit }) =>
      route({
        ...WRITING,
        method,
        path: ITEM,
        summary: `${verb} an item`,
        status: 204,
        async handle(call) {
          const collection = await editable(call)
          const { itemId } = call.params
          return db.transaction(async (tx) => {
            const current = await findItem(tx, collection, itemId, { lock: true })
            if (!current) throw noSuchItem(collection.id, itemId)
            checkIfMatch(call, current.revision)
            const item = edit(parseExact(current.body) as JsonObject, asStored(call.body, call.root))
            if (item.id !== itemId) throw badRequest(`An item's id cannot change: this one is "${itemId}".`)
            const [revision] = await writeRows(tx, collection, [itemRow(item, collection.id)], 'upsert')
            return changed(revision ?? current.revision)
          })
        },
      }),
    ),
    route({
      method: 'DELETE',
      path: ITEM,
      summary: 'Delete an item, if it exists',
      access: 'account',
      status: 204,
      async handle(call) {
        const collection = await editable(call)
        await db.transaction(async (tx) => {
          checkIfMatch(call, (await findItem(tx, collection, call.params.itemId, { lock: true }))?.revision)
          await deleteItems(tx, collection, [call.params.itemId])
        })
      },
    }),
  ]
}
