import { z } from 'zod'
import { notFound } from '../../../errors.js'
import { type Caller, type Route, route } from '../../../platform/http/index.js'
import { distinctValues, findItem, searchItems } from '../search/items.js'
import type { Page, PageRequest } from '../search/paging.js'
import type { Link } from '../stac.js'
import { type CollectionHead, visibleHead, visibleHeads } from '../store/collections.js'
import type { Context } from './context.js'
import { criteriaOf } from './criteria.js'
import { collectionUrl, GEOJSON, itemJson, link } from './documents.js'
import { tagged } from './etags.js'
import { decodeSearch, type PagedCall, pageLinks, withFields, withList } from './pages.js'
import { BODY_BBOX, COLLECTIONS, CRITERIA, PAGING, text } from './parameters.js'

const ItemsRequest = z.object({
  ...CRITERIA,
  ...PAGING,
  distinct: text('A property, or "date", whose values are given in place of items'),
})
const SearchRequest = ItemsRequest.extend(COLLECTIONS)

/** A collection that the caller may not see is, like one that does not exist, simply not searched. */
export const scopeOf = ({ database }: Context, caller: Caller | undefined, ids: string[] | undefined) =>
  visibleHeads(database.db, caller, ids)

export const noSuchItem = (collectionId: string, id: string) =>
  notFound(`There is no item "${id}" in the collection "${collectionId}".`)

/** Skipping rows gets slower with each page, so beyond this the keyset token takes over. */
const LAST_OFFSET = 10_000

/** Sentinel Hub's `next` is a number of rows to skip. */
function sentinelHubContext({ rows, next, matched }: Page<unknown>, { limit, token = 0 }: PageRequest) {
  const offset = typeof token === 'number' && token + limit <= LAST_OFFSET ? token + limit : undefined
  return { next: next && (offset ?? next), limit, returned: rows.length, matched }
}

export function itemRoutes(context: Context): Route[] {
  const { database, flavour } = context

  async function respond(
    call: PagedCall,
    url: string,
    scope: CollectionHead[],
    given: z.infer<typeof ItemsRequest>,
    more: Link[] = [],
  ) {
    const { sortby, limit = 10, fields, distinct } = given
    const request = { ...criteriaOf(given), sortby, limit, token: given.token ?? given.next }
    let page: Page<unknown>
    let features: string[]
    if (distinct) {
      const values = await distinctValues(database, scope, distinct, request)
      page = values
      features = values.rows.map(({ value }) => value)
    } else {
      const found = await searchItems(database, scope, request)
      const byKey = new Map(scope.map((collection) => [collection.key, collection]))
      const whole = found.rows.map((item) =>
        itemJson(context, call, byKey.get(item.collection) as CollectionHead, item),
      )
      page = found
      features = withFields(whole, fields, flavour.itemFields)
    }
    const envelope = {
      type: 'FeatureCollection',
      numberMatched: page.matched,
      numberReturned: features.length,
      context: flavour.context ? sentinelHubContext(page, request) : undefined,
      links: [...pageLinks(call, url, GEOJSON, page), ...more],
    }
    return new Response(withList(envelope, 'features', features), { headers: { 'content-type': GEOJSON } })
  }

  const search = async (
    call: PagedCall & { caller: Caller | undefined },
    request: z.infer<typeof SearchRequest>,
  ) => respond(call, `${call.base}/search`, await scopeOf(context, call.caller, request.collections), request)

  const reading = { access: 'anyone', produces: [GEOJSON] } as const
  return [
    route({
      ...reading,
      method: 'GET',
      path: '/search',
      summary: 'Search for items',
      query: SearchRequest,
      handle: (call) => search(call, call.query),
    }),
    route({
      ...reading,
      method: 'POST',
      path: '/search',
      summary: 'Search for items',
      body: SearchRequest.extend(BODY_BBOX),
      decode: decodeSearch,
      handle: (call) => search(call, call.body),
    }),
    route({
      ...reading,
      method: 'GET',
      path: '/collections/{collectionId}/items',
      summary: "List or search a collection's items",
      query: ItemsRequest,
      async handle(call) {
        const collection = await visibleHead(database.db, call.caller, call.params.collectionId)
        const parent = collectionUrl(call, collection.id)
        return respond(call, `${parent}/items`, [collection], call.query, [
          link('parent', parent),
          link('collection', parent),
        ])
      },
    }),
    route({
      ...reading,
      method: 'GET',
      path: '/collections/{collectionId}/items/{itemId}',
      summary: 'Get an item',
      async handle(call) {
        const { collectionId, itemId: id } = call.params
        const collection = await visibleHead(database.db, call.caller, collectionId)
        const item = await findItem(database.db, collection, id)
        if (!item) throw noSuchItem(collectionId, id)
        return tagged(
          call,
          item.revision,
          GEOJSON,
          itemJson(context, call, collection, { id, body: item.body }),
        )
      },
    }),
  ]
}
