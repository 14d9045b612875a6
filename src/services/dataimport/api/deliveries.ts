import { z } from 'zod'
import { notFound } from '../../../errors.js'
import { type Caller, download, linksOf, PageQuery, type Route, route } from '../../../platform/http/index.js'
import { type Context, deliveryPaths } from '../context.js'
import { filesIn, findArchive, hasArrived, requestArchive } from '../delivery/archives.js'
import { findDelivery, findPurchase, listDeliveries } from '../purchases/lookup.js'
import { DELIVERY_STATUSES, type Kind } from '../tables.js'
import { archiveView, deliveryView, tileViews } from './views.js'

interface DeliveryCall {
  caller: Caller
  params: { id: string; deliveryId: string }
}

const Format = z.object({ format: z.literal('zip').optional() })

export function deliveryRoutes(context: Context, kind: Kind): Route[] {
  const { db, storage } = context
  const path = `/${kind}s/{id}/deliveries/{deliveryId}` as const
  const store = storage.for('all')

  async function locate({ caller, params }: DeliveryCall) {
    const purchase = await findPurchase(db, caller, kind, params.id)
    return { purchase, delivery: await findDelivery(db, purchase, params.deliveryId) }
  }

  async function filesOf(call: DeliveryCall) {
    const { purchase, delivery } = await locate(call)
    return hasArrived(delivery) ? filesIn(store, deliveryPaths(purchase, delivery).files) : []
  }

  return [
    route('GET', `/${kind}s/{id}/deliveries`, {
      summary: `List the ${kind}'s deliveries`,
      query: PageQuery.extend({ status: z.enum(DELIVERY_STATUSES).optional() }),
      async handle(call) {
        const purchase = await findPurchase(db, call.caller, kind, call.params.id)
        const page = await listDeliveries(db, purchase, call.query)
        const data = page.rows.map((delivery) => deliveryView(purchase, delivery))
        return { data, links: linksOf(call, `/${kind}s/${purchase.id}/deliveries`, page) }
      },
    }),
    route('GET', path, {
      summary: 'Get a delivery',
      async handle(call) {
        const { purchase, delivery } = await locate(call)
        return deliveryView(purchase, delivery)
      },
    }),
    route('GET', `${path}/files`, {
      summary: "List a delivery's files",
      handle: async (call) => (await filesOf(call)).map(({ name }) => name),
    }),
    route('GET', `${path}/files/{file+}`, {
      summary: "Download a delivery's file, or a range of it",
      produces: ['application/octet-stream'],
      async handle(call) {
        const file = (await filesOf(call)).find(({ name }) => name === call.params.file)
        if (!file) throw notFound(`The delivery has no file ${JSON.stringify(call.params.file)}.`)
        return download(call, store, file.href)
      },
    }),
    route('POST', `${path}/archive/create`, {
      summary: "Ask for a zip of a delivery's files",
      query: Format,
      handle: async (call) => archiveView(await requestArchive(context, await locate(call))),
    }),
    route('GET', `${path}/archive/status`, {
      summary: "Get the status of a delivery's zip",
      query: Format,
      handle: async (call) => archiveView(await findArchive(context, (await locate(call)).delivery)),
    }),
    route('GET', `${path}/archive`, {
      summary: "Download a delivery's zip, or a range of it",
      query: Format,
      produces: ['application/octet-stream'],
      async handle(call) {
        const { purchase, delivery } = await locate(call)
        const { status } = await findArchive(context, delivery)
        if (status !== 'DONE')
          throw notFound(`The archive is ${status}. It can be downloaded once it is DONE.`)
        return download(call, store, deliveryPaths(purchase, delivery).archive)
      },
    }),
    route('GET', `${path}/tiles`, {
      summary: "List a delivery's tiles",
      handle: async (call) => ({ data: await tileViews(db, (await locate(call)).delivery) }),
    }),
    route('GET', `${path}/tiles/{tileId}`, {
      summary: "Get a delivery's tile",
      async handle(call) {
        const tiles = await tileViews(db, (await locate(call)).delivery)
        const tile = tiles.find(({ id }) => id === call.params.tileId)
        if (!tile) throw notFound(`The delivery has no tile ${call.params.tileId}.`)
        return tile
      },
    }),
  ]
}
