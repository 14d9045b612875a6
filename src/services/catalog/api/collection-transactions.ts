import { z } from 'zod'
import { type JsonObject, parseExact } from '../../../engine/exact-json.js'
import { type Caller, type Route, route } from '../../../platform/http/index.js'
import { SettingsSchema, type StacCollection } from '../stac.js'
import {
  createCollection,
  deleteCollection,
  editableHead,
  lockCollection,
  ownHead,
  updateCollection,
} from '../store/collections.js'
import { servedCollection } from './collection-routes.js'
import type { Context } from './context.js'
import { asStored, collectionUrl, JSON_TYPE, jsonResponse } from './documents.js'
import { checkIfMatch, etagOf } from './etags.js'
import { EDITS, WRITING } from './transactions.js'

const COLLECTION = '/collections/{collectionId}'

const SettingsQuery = SettingsSchema.extend({ public: z.stringbool() }).partial().strip()

/** The last part of a collection's version counts item writes, which cannot conflict with an edit of the document. */
const ofDocument = (version: string) => version.replace(/\.\d+$/, '')

export function collectionTransactionRoutes(context: Context): Route[] {
  const { db } = context.database
  const loadSettings = async (caller: Caller, id: string) =>
    SettingsSchema.strip().parse(await ownHead(db, caller, id))

  return [
    route('POST', '/collections', {
      ...WRITING,
      summary: 'Create a collection, private unless public=true',
      status: 201,
      query: SettingsQuery,
      async handle(call) {
        const document = asStored(call.body, call.root) as StacCollection
        const { accountId } = call.caller
        const { id, version } = await createCollection(db, { ...call.query, document, accountId })
        const headers = { location: collectionUrl(call, id), etag: etagOf(version) }
        return jsonResponse(await servedCollection(context, call, id), JSON_TYPE, headers, 201)
      },
    }),
    ...EDITS.map(({ method, verb, edit }) =>
      route(method, COLLECTION, {
        ...WRITING,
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
          const served = await servedCollection(context, call, collection.id)
          return jsonResponse(served, JSON_TYPE, { etag: etagOf(version) })
        },
      }),
    ),
    route('DELETE', COLLECTION, {
      summary: 'Delete a collection and its items, but not their files',
      async handle(call) {
        const collection = await editableHead(db, call.caller, call.params.collectionId)
        await db.transaction(async (tx) => {
          checkIfMatch(call, (await lockCollection(tx, collection)).version, ofDocument)
          await deleteCollection(tx, collection)
        })
      },
    }),
    route('GET', `${COLLECTION}/settings`, {
      summary: "A collection's visibility, default units and mosaic rule",
      handle: ({ caller, params }) => loadSettings(caller, params.collectionId),
    }),
    route('PATCH', `${COLLECTION}/settings`, {
      summary: 'Change settings, also of a collection made by BYOC, Zarr or Batch',
      body: SettingsSchema.partial(),
      async handle({ caller, params, body }) {
        await updateCollection(db, await ownHead(db, caller, params.collectionId), body)
        return loadSettings(caller, params.collectionId)
      },
    }),
  ]
}
