import { z } from 'zod'
import { printExact } from '../../../engine/exact-json.js'
import { type Call, type Route, route } from '../../../platform/http/index.js'
import { aggregate, availableAggregations, INTERVALS } from '../search/aggregations.js'
import { FUNCTIONS } from '../search/functions.js'
import { COLLECTION_QUERYABLES, type Queryables, queryablesOf, sortablesOf } from '../search/queryables.js'
import { type CollectionHead, ownHead, updateCollection, visibleHead } from '../store/collections.js'
import type { Context } from './context.js'
import { criteriaOf } from './criteria.js'
import { collectionUrl, JSON_TYPE, jsonResponse, link, SCHEMA } from './documents.js'
import { scopeOf } from './item-routes.js'
import { decodeSearch } from './pages.js'
import { COLLECTIONS, CRITERIA, list } from './parameters.js'

const MAX_AGGREGATIONS = 10

const Scope = z.object(COLLECTIONS)
const AggregateRequest = Scope.extend({
  ...CRITERIA,
  aggregations: list('Names from /aggregations; total_count by default', MAX_AGGREGATIONS),
  datetime_frequency_interval: z.enum(INTERVALS).default('month'),
})

const schemaOf = (url: string, title: string, properties: Queryables) => ({
  $schema: 'https://json-schema.org/draft/2019-09/schema',
  $id: url,
  type: 'object',
  title,
  properties,
  additionalProperties: true,
})

/** What items hold: queryables, sortables and aggregations, of the catalog and of each collection. */
export function summaryRoutes(context: Context): Route[] {
  const { database } = context

  function routesUnder(prefix: '' | '/collections/{collectionId}'): Route[] {
    const where = prefix ? 'a collection' : 'the catalog'

    async function locate(
      call: Call<Call['caller'], unknown>,
      ids: string[] | undefined,
    ): Promise<[string, CollectionHead[]]> {
      const { collectionId } = call.params as { collectionId?: string }
      if (collectionId === undefined) return [call.base, await scopeOf(context, call.caller, ids)]
      return [collectionUrl(call, collectionId), [await visibleHead(database.db, call.caller, collectionId)]]
    }

    const describing = (
      name: string,
      type: string,
      describe: (url: string, queryables: Queryables, base: string) => unknown,
    ) =>
      route({
        method: 'GET',
        path: `${prefix}/${name}`,
        summary: `The ${name} of ${where}`,
        access: 'anyone',
        produces: [type],
        query: Scope,
        async handle(call) {
          const [parent, scope] = await locate(call, call.query.collections)
          return describe(`${parent}/${name}`, await queryablesOf(database, scope), call.base)
        },
      })

    async function aggregated(
      call: Call<Call['caller'], unknown>,
      request: z.infer<typeof AggregateRequest>,
    ) {
      const { aggregations: names = ['total_count'], datetime_frequency_interval: interval } = request
      const [parent, scope] = await locate(call, request.collections)
      const aggregations = await aggregate(database, scope, criteriaOf(request), names, interval)
      const links = [link('self', `${parent}/aggregate`), link('root', call.base)]
      return jsonResponse(printExact({ type: 'AggregationCollection', aggregations, links }), JSON_TYPE)
    }

    const aggregating = {
      path: `${prefix}/aggregate`,
      summary: `Count the items of ${where}`,
      access: 'anyone',
    } as const
    return [
      describing('queryables', SCHEMA, (url, queryables) => schemaOf(url, 'Queryables', queryables)),
      describing('sortables', SCHEMA, (url, queryables) =>
        schemaOf(url, 'Sortables', sortablesOf(queryables)),
      ),
      describing('aggregations', JSON_TYPE, (url, queryables, base) => ({
        type: 'AggregationCollection',
        aggregations: availableAggregations(queryables),
        links: [link('self', url), link('root', base)],
      })),
      route({
        ...aggregating,
        method: 'GET',
        query: AggregateRequest,
        handle: (call) => aggregated(call, call.query),
      }),
      route({
        ...aggregating,
        method: 'POST',
        body: AggregateRequest,
        decode: decodeSearch,
        handle: (call) => aggregated(call, call.body),
      }),
    ]
  }

  return [
    ...routesUnder(''),
    ...routesUnder('/collections/{collectionId}'),
    route({
      method: 'PUT',
      path: '/collections/{collectionId}/queryables',
      summary: 'Declare queryables, which add to and override the discovered ones',
      access: 'account',
      status: 204,
      body: z.object({ properties: z.record(z.string(), z.record(z.string(), z.unknown())) }),
      async handle({ caller, params, body }) {
        const collection = await ownHead(database.db, caller, params.collectionId)
        await updateCollection(database.db, collection, { queryables: body.properties })
      },
    }),
    route({
      method: 'GET',
      path: '/collection-queryables',
      summary: 'The queryables of collection search',
      access: 'anyone',
      produces: [SCHEMA],
      handle: ({ base }) =>
        schemaOf(`${base}/collection-queryables`, 'Queryables of collections', COLLECTION_QUERYABLES),
    }),
    route({
      method: 'GET',
      path: '/functions',
      summary: 'The functions that a filter may call',
      access: 'anyone',
      handle() {
        const typed = (kind: string) => [kind === 'timestamp' ? 'datetime' : kind]
        const functions = [...FUNCTIONS].map(([name, { description, takes, returns }]) => ({
          name,
          description,
          arguments: takes.map((kind) => ({ type: typed(kind) })),
          returns: typed(returns),
        }))
        return { functions }
      },
    }),
  ]
}
