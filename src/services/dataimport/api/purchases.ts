import { linksOf, type Route, route } from '../../../platform/http/index.js'
import type { Context } from '../context.js'
import { compatibleCollections } from '../purchases/collections.js'
import { findPurchase, listPurchases } from '../purchases/lookup.js'
import type { PurchaseService } from '../purchases/purchase-service.js'
import { areaOf, sampleLayers } from '../search.js'
import { type Kind, STATUSES, type Status } from '../tables.js'
import { PurchaseBody, purchaseQuery } from './schemas.js'
import { deliveryView, purchaseView, purchaseViews } from './views.js'

export function purchaseRoutes({ db, providers }: Context, service: PurchaseService, kind: Kind): Route[] {
  const path = `/${kind}s` as const
  const one = kind === 'order' ? 'an order' : 'a subscription'
  return [
    route('POST', path, {
      summary: `Create ${one}, to be confirmed`,
      access: 'account',
      body: PurchaseBody,
      handle: async ({ caller, body }) => purchaseView(db, await service.create(caller, kind, body)),
    }),
    route('GET', path, {
      summary: `List ${kind}s`,
      access: 'account',
      query: purchaseQuery<Status>(STATUSES[kind]),
      async handle(call) {
        const page = await listPurchases(db, call.caller, kind, call.query)
        return { data: await purchaseViews(db, page.rows), links: linksOf(call, path, page) }
      },
    }),
    route('POST', `${path}/searchcompatiblecollections`, {
      summary: `List the collections that ${one} could fill`,
      access: 'account',
      body: PurchaseBody.pick({ input: true }),
      async handle({ caller, body: { input } }) {
        const productSource = providers.productSource(input)
        const layers = productSource.layers() ?? (await sampleLayers(productSource, areaOf(input)))
        const found = await compatibleCollections(db, caller.accountId, layers)
        return { data: found.map(({ id, name, s3Bucket, created }) => ({ id, name, s3Bucket, created })) }
      },
    }),
    route('GET', `${path}/{id}`, {
      summary: `Get ${one}`,
      access: 'account',
      // Sentinel Hub's JavaScript client asks for subscriptions under /orders.
      handle: async ({ caller, params }) =>
        purchaseView(db, await findPurchase(db, caller, kind === 'order' ? undefined : kind, params.id)),
    }),
    route('DELETE', `${path}/{id}`, {
      summary: `Delete ${one}, keeping what it delivered`,
      access: 'account',
      status: 204,
      handle: ({ caller, params }) => service.delete(caller, kind, params.id),
    }),
    route('POST', `${path}/{id}/confirm`, {
      summary: `Confirm ${one}`,
      access: 'account',
      handle: async ({ caller, params }) => purchaseView(db, await service.confirm(caller, kind, params.id)),
    }),
    route('POST', `${path}/{id}/cancel`, {
      summary: `Cancel ${one}`,
      access: 'account',
      handle: async ({ caller, params }) => purchaseView(db, await service.cancel(caller, kind, params.id)),
    }),
    route('POST', `${path}/{id}/deliveries/{deliveryId}/retry`, {
      summary: 'Try a failed delivery again',
      access: 'account',
      async handle({ caller, params }) {
        const { purchase, delivery } = await service.retry(caller, kind, params.id, params.deliveryId)
        return deliveryView(purchase, delivery)
      },
    }),
  ]
}
