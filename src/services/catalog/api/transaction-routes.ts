import { z } from 'zod'
import { isJsonObject, type JsonObject, mergePatch, parseExact } from '../../../engine/exact-json.js'
import { badRequest, tooLarge } from '../../../errors.js'
import { type Call, type Caller, type Route, route, textOf, validate } from '../../../platform/http/index.js'
import { findItem } from '../search/items.js'
import { SettingsSchema, type StacCollection } from '../stac.js'
import {
  createCollection,
  deleteCollection,
  editableHead,
  lockCollection,
  ownHead,
  updateCollection,
} from '../store/collections.js'
import { itemRow } from '../store/item-row.js'
import { deleteItems, writeRows } from '../store/items.js'
import { servedCollection } from './collection-routes.js'
import type { Context } from './context.js'
import { asStored, collectionUrl, GEOJSON, itemJson, itemUrl, JSON_TYPE, jsonResponse } from './documents.js'
import { checkIfMatch, etagOf } from './etags.js'
import { noSuchItem } from './item-routes.js'
import { withList } from './pages.js'

export const MAX_ITEMS_PER_WRITE = 10_000

/** Documents are checked where they are stored; here they keep their numbers as they were spelled. */
const WRITING = {
  access: 'account',
  body: z.custom<JsonObject>(isJsonObject, 'expected a JSON object'),
  decode: (bytes: Buffer) => parseExact(textOf(bytes)),
} as const

export const SettingsQuery = SettingsSchema.extend({ public: z.stringbool() }).partial().strip()

const ITEM = '/collections/{collectionId}/items/{itemId}'
const COLLECTION = '/collections/{collectionId}'

type Edit = (current: JsonObject, sent: JsonObject) => JsonObject

const EDITS: { method: 'PUT' | 'PATCH'; verb: string; edit: Edit }[] = [
  { method: 'PUT', verb: 'Replace', edit: ({ id }, sent) => ({ id, ...sent }) },
  {
    method: 'PATCH',
    verb: 'Merge a JSON patch into',
    edit: (current, sent) => mergePatch(current, sent) as JsonObject,
  },
]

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
        const sent = many ? featuresOf(call.body) : [call.body]
        const rows = sent.map((item) => itemRow(asStored(item, call.root), collection.id))
        const revisions = await db.transaction((tx) => writeRows(tx, collection, rows, 'insert'))
        const served = rows.map((row) => itemJson(context, call, collection, row))
        const [row] = rows
        if (many || !row)
          return jsonResponse(withList({ type: 'FeatureCollection' }, 'features', served), GEOJSON, {}, 201)
        const headers = { location: itemUrl(call, collection.id, row.id), etag: etagOf(revisions.join()) }
        return jsonResponse(served.join(), JSON_TYPE, headers, 201)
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

function featuresOf(itemCollection: JsonObject): JsonObject[] {
  const { features } = validate(
    z.object({ features: z.array(WRITING.body) }),
    itemCollection,
    'ItemCollection',
  )
  if (features.length <= MAX_ITEMS_PER_WRITE) return features
  throw tooLarge(
    `An ItemCollection may hold at most ${MAX_ITEMS_PER_WRITE} items. Use \`swath import\` for more.`,
  )
}

/** A collection's version ends in its items' writes, which an edit of its document cannot conflict with. */
const ofDocument = (version: string) => version.replace(/\.\d+$/, '')

export function collectionTransactionRoutes(context: Context): Route[] {
  const { db } = context.database
  const settingsOf = async (caller: Caller, id: string) =>
    SettingsSchema.strip().parse(await ownHead(db, caller, id))

  return [
    route({
      ...WRITING,
      method: 'POST',
      path: '/collections',
      summary: 'Create a collection, private unless public=true',
      status: 201,
      query: SettingsQuery,
      async handle(call) {
        const document = asStored(call.body, call.root) as StacCollection
        const { id, version } = await createCollection(db, {
          ...call.query,
          document,
          accountId: call.caller.accountId,
        })
        const headers = { location: collectionUrl(call, id), etag: etagOf(version) }
        return jsonResponse(await servedCollection(context, call, id), JSON_TYPE, headers, 201)
      },
    }),
    ...EDITS.map(({ method, verb, edit }) =>
      route({
        ...WRITING,
        method,
        path: COLLECTION,
        summary: `${verb} a collection`,
        async handle(call) {
          const collection = await editableHead(db, call.caller, call.params.collectionId)
          const { version } = await db.transaction(async (tx) => {
            const current = await lockCollection(tx, collection)
            checkIfMatch(call, current.version, ofDocument)
            const document = edit(parseExact(current.body) as JsonObject, asStored(call.body, call.root))
            await updateCollection(tx, collection, { document: document as StacCollection })
            return lockCollection(tx, collection)
          })
          return jsonResponse(await servedCollection(context, call, collection.id), JSON_TYPE, {
            etag: etagOf(version),
          })
        },
      }),
    ),
    route({
      method: 'DELETE',
      path: COLLECTION,
      summary: 'Delete a collection and its items; no file is touched',
      access: 'account',
      status: 204,
      async handle(call) {
        const collection = await editableHead(db, call.caller, call.params.collectionId)
        await db.transaction(async (tx) => {
          checkIfMatch(call, (await lockCollection(tx, collection)).version, ofDocument)
          await deleteCollection(tx, collection)
        })
      },
    }),
    route({
      method: 'GET',
      path: `${COLLECTION}/settings`,
      summary: "A collection's visibility, default units and mosaic rule",
      access: 'account',
      handle: ({ caller, params }) => settingsOf(caller, params.collectionId),
    }),
    route({
      method: 'PATCH',
      path: `${COLLECTION}/settings`,
      summary: 'Change settings, also of a collection made by BYOC, Zarr or Batch',
      access: 'account',
      body: SettingsSchema.partial(),
      async handle({ caller, params, body }) {
        await updateCollection(db, await ownHead(db, caller, params.collectionId), body)
        return settingsOf(caller, params.collectionId)
      },
    }),
  ]
}
