import { z } from 'zod'
import { type Route, route } from '../../../platform/http/index.js'
import { searchCollections } from '../search/collections.js'
import { COLLECTION_FIELDS } from '../search/fields.js'
import { noSuchCollection, visibleHead } from '../store/collections.js'
import type { Context } from './context.js'
import { criteriaOf } from './criteria.js'
import { collectionJson, JSON_TYPE, jsonResponse, link, ogcRel, SCHEMA } from './documents.js'
import { tagged } from './etags.js'
import { type PagedCall, pageLinks, withFields, withList } from './pages.js'
import { CRITERIA, PAGING } from './parameters.js'

export async function servedCollection(context: Context, call: PagedCall, id: string): Promise<string> {
  const [collection] = (await searchCollections(context.database, call.caller, { ids: [id], limit: 1 })).rows
  if (!collection) throw noSuchCollection(id)
  return collectionJson(context, call, collection)
}

export function collectionRoutes(context: Context): Route[] {
  const { database, variant } = context
  return [
    route('GET', '/collections', {
      summary: 'List or search the collections',
      access: 'anyone',
      query: z.object({ ...CRITERIA, ...PAGING }),
      async handle(call) {
        const { sortby, limit = variant.collectionsPerPage, token, next, fields } = call.query
        const request = { ...criteriaOf(call.query), sortby, limit, token: token ?? next }
        const page = await searchCollections(database, call.caller, request)
        const whole = page.rows.map((collection) => collectionJson(context, call, collection))
        const links = [
          ...pageLinks(call, `${call.base}/collections`, JSON_TYPE, page),
          link('parent', call.base),
          link(ogcRel('queryables'), `${call.base}/collection-queryables`, SCHEMA),
        ]
        const envelope = { numberMatched: page.matched, numberReturned: whole.length, links }
        const collections = withFields(whole, fields, COLLECTION_FIELDS)
        return jsonResponse(withList(envelope, 'collections', collections), JSON_TYPE)
      },
    }),
    route('GET', '/collections/{collectionId}', {
      summary: 'Get a collection',
      access: 'anyone',
      async handle(call) {
        const { id, version } = await visibleHead(database.db, call.caller, call.params.collectionId)
        return tagged(call, version, JSON_TYPE, await servedCollection(context, call, id))
      },
    }),
  ]
}
