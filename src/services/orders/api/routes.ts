import { z } from 'zod'
import { type Api, download, route } from '../../../platform/http/index.js'
import { PLANET } from '../errors.js'
import type { Context } from '../jobs.js'
import { loadItemType, profileSchema, setProfile } from '../planning/item-types.js'
import { listOrders } from './listing.js'
import { cancelOrder, cancelOrders, countOrders, findOrder, placeOrder } from './order-service.js'
import { listSchema, orderSchema } from './schemas.js'
import { openLink, PREFIX, resultsOf, viewOf } from './views.js'

export function ordersApi(context: Context): Api {
  const { storage, keyring } = context
  const { db } = context.database
  const routes = [
    route('POST', '/orders/v2', {
      summary: 'Place an order',
      body: orderSchema,
      status: 202,
      handle: async ({ caller, body, bodyText, root, signal }) =>
        viewOf(await placeOrder(context, caller, body, { text: bodyText(), root, signal }), root),
    }),
    route('GET', '/orders/v2', {
      summary: 'List orders',
      query: listSchema,
      async handle({ caller, query, search, root, base }) {
        const { page, marker } = await listOrders(db, caller, query)
        const link = (parameters: URLSearchParams) => `${base}/orders/v2?${parameters}`
        const next =
          marker && link(new URLSearchParams({ ...Object.fromEntries(search), page_marker: marker }))
        return { orders: page.map((order) => viewOf(order, root)), _links: { _self: link(search), next } }
      },
    }),
    route('GET', '/orders/v2/{orderId}', {
      summary: 'An order, with fresh links to its results',
      async handle({ caller, params, root }) {
        const order = await findOrder(context, caller, params.orderId)
        return viewOf(order, root, order.results ? resultsOf(order, order.results, root, keyring) : undefined)
      },
    }),
    route('PUT', '/orders/v2/{orderId}', {
      summary: 'Cancel an order',
      handle: async ({ caller, params, root }) =>
        viewOf(await cancelOrder(context, caller, params.orderId), root),
    }),
    route('POST', '/bulk/orders/v2/cancel', {
      summary: 'Cancel several orders, or all',
      body: z.strictObject({ order_ids: z.array(z.string()).max(1000).optional() }),
      handle: async ({ caller, body }) => ({ result: await cancelOrders(context, caller, body.order_ids) }),
    }),
    route('GET', '/stats/orders/v2', {
      summary: 'How many orders are queued and running',
      handle: ({ caller }) => countOrders(context, caller),
    }),
    route('GET', '/download', {
      summary: "One of an order's files. The token is the permission",
      access: 'anyone',
      query: z.object({ token: z.string() }),
      produces: ['application/octet-stream'],
      async handle(call) {
        const { folder, path, type } = openLink(call.query.token, keyring)
        return download(call, storage.for('all'), folder + path, type)
      },
    }),
    route('GET', '/item-types/{collectionId}', {
      summary: "A collection's aliases, bundles, harmonization and basemap grid",
      handle: async ({ caller, params }) => (await loadItemType(db, caller, params.collectionId)).profile,
    }),
    route('PUT', '/item-types/{collectionId}', {
      summary: "Replace a collection's aliases, bundles, harmonization and basemap grid",
      body: profileSchema,
      maxBodyBytes: 1 << 20,
      async handle({ caller, params, body }) {
        await setProfile(db, caller, params.collectionId, body)
        return body
      },
    }),
  ]
  return { name: 'Orders', prefixes: [PREFIX], errorFormat: PLANET, routes }
}
