// What a caller can do with an order or a subscription.
import { and, eq, isNull } from 'drizzle-orm'
import { squareKilometres } from '../../../engine/geo/measure.js'
import { badRequest } from '../../../errors.js'
import type { Db } from '../../../platform/database/index.js'
import type { Caller } from '../../../platform/http/index.js'
import { roundAmount } from '../../../platform/jobs/index.js'
import type { Input, PurchaseBody } from '../api/schemas.js'
import { type Context, productSourceOf } from '../context.js'
import type { DeliveryJob } from '../delivery/delivery-job.js'
import type { ProductSource } from '../providers/provider.js'
import { areaOf, quote, sampleLayers } from '../search.js'
import { deliveries, FAILURES, type Kind, type Purchase, purchases } from '../tables.js'
import { checkFit, claimCollection, findTarget } from './collections.js'
import { findDelivery, findPurchase } from './lookup.js'
import { savePurchase, wrongStatus } from './progress.js'
import type { SubscriptionPoller } from './subscription-poller.js'

const totalOf = (parts: { sqkm: number }[]): number =>
  roundAmount(parts.reduce((sum, { sqkm }) => sum + sqkm, 0))

export class PurchaseService {
  readonly #context: Context
  readonly #deliveryJob: DeliveryJob
  readonly #poller: SubscriptionPoller

  constructor(context: Context, deliveryJob: DeliveryJob, poller: SubscriptionPoller) {
    this.#context = context
    this.#deliveryJob = deliveryJob
    this.#poller = poller
  }

  /** An order is a quote: its products and their areas are fixed here, and nothing is bought yet. */
  async create({ accountId }: Caller, kind: Kind, { name, collectionId = null, input }: PurchaseBody) {
    const { db, providers, keyring } = this.#context
    const productSource = providers.productSource(input)
    if (productSource.unorderableReason) throw badRequest(productSource.unorderableReason)
    if (kind === 'subscription') checkSubscription(productSource, input)
    const area = areaOf(input)
    const matches = kind === 'order' ? await quote(productSource, area) : []
    const [first] = matches.map(({ product }) => productSource.layers(product))
    const layers = first ?? (await sampleLayers(productSource, area))
    const target = collectionId ? await findTarget(db, { accountId, collectionId }) : undefined
    if (target) await checkFit(db, target, layers)

    const apiKey = input.provider === 'PLANET' ? input.planetApiKey : undefined
    const values = {
      kind,
      accountId,
      name: name || `${productSource.dataset} ${kind}`,
      collectionId: target?.id,
      input: { ...input, planetApiKey: undefined },
      apiKey: apiKey ? keyring.seal(apiKey) : null,
      dataset: productSource.dataset,
      sqkm: kind === 'order' ? totalOf(matches) : roundAmount(squareKilometres(area)),
      searching: kind === 'subscription',
    }
    return db.transaction(async (tx) => {
      const [purchase] = (await tx.insert(purchases).values(values).returning()) as [Purchase]
      const rows = matches.map((match) => ({ ...match, purchaseId: purchase.id }))
      if (rows.length > 0) await tx.insert(deliveries).values(rows)
      return purchase
    })
  }

  confirm(caller: Caller, kind: Kind, id: string): Promise<Purchase> {
    return this.#change(caller, kind, id, async (tx, purchase) => {
      if (purchase.status !== 'CREATED') throw wrongStatus(purchase, 'Only a CREATED one can be confirmed.')
      const productSource = productSourceOf(this.#context, purchase)
      if (productSource.unorderableReason) throw badRequest(productSource.unorderableReason)
      const rows = await tx
        .select()
        .from(deliveries)
        .where(eq(deliveries.purchaseId, purchase.id))
        .orderBy(deliveries.ordinal)
      if (kind === 'subscription') await this.#poller.start(tx, purchase)
      else await this.#deliveryJob.start(tx, purchase, rows)
      const collectionId = await claimCollection(tx, purchase, productSource.layers(rows[0]?.product))
      return savePurchase(tx, purchase, { status: 'RUNNING', collectionId })
    })
  }

  /** Deliveries that were already ordered from the provider continue. The others are deleted and refunded. */
  cancel(caller: Caller, kind: Kind, id: string): Promise<Purchase> {
    return this.#change(caller, kind, id, async (tx, purchase) => {
      if (purchase.status !== 'RUNNING') throw wrongStatus(purchase, 'Only a RUNNING one can be cancelled.')
      const { purchaseId, status, requested } = deliveries
      const dropped = await tx
        .delete(deliveries)
        .where(and(eq(purchaseId, purchase.id), eq(status, 'WAITING'), isNull(requested)))
        .returning({ id: deliveries.id })
      await this.#deliveryJob.cancel(
        tx,
        purchase,
        dropped.map(({ id }) => id),
      )
      await this.#poller.cancel(tx, purchase)
      return savePurchase(tx, purchase, { status: 'CANCELLED', searching: false, errorMessage: null })
    })
  }

  /** Resumes a failed delivery. An order that the provider already has is not placed again. */
  retry(caller: Caller, kind: Kind, id: string, deliveryId: string) {
    return this.#change(caller, kind, id, async (tx, purchase) => {
      if (purchase.status === 'CANCELLED' || purchase.deleted)
        throw wrongStatus(purchase, 'A cancelled or deleted one cannot be retried.')
      const failed = await findDelivery(tx, purchase, deliveryId)
      if (!FAILURES.some((status) => status === failed.status)) {
        throw wrongStatus({ kind: 'delivery', status: failed.status }, 'Only a failed one can be retried.')
      }
      const status = failed.status === 'DELIVERY_FAILED' ? 'WAITING' : 'PREPARING'
      const changes = { status, errorMessage: null } as const
      await tx.update(deliveries).set(changes).where(eq(deliveries.id, failed.id))
      await this.#deliveryJob.start(tx, purchase, [{ ...failed, ...changes }])
      return {
        purchase: await savePurchase(tx, purchase, { status: 'RUNNING' }),
        delivery: { ...failed, ...changes },
      }
    })
  }

  delete(caller: Caller, kind: Kind, id: string): Promise<void> {
    return this.#change(caller, kind, id, async (tx, purchase) => {
      const { status } = purchase
      if (status === 'RUNNING' || status === 'PARTIAL') throw wrongStatus(purchase, 'It cannot be deleted.')
      if (status === 'CREATED') await tx.delete(purchases).where(eq(purchases.id, purchase.id))
      else await savePurchase(tx, purchase, { deleted: true })
    })
  }

  #change<T>(caller: Caller, kind: Kind, id: string, change: (tx: Db, purchase: Purchase) => Promise<T>) {
    return this.#context.db.transaction(async (tx) => {
      const purchase = await findPurchase(tx, caller, kind, id, { lock: true })
      const changed = await change(tx, purchase)
      await this.#context.purchaseJobs.checkIdle(tx, purchase.id)
      return changed
    })
  }
}

function checkSubscription({ ids }: ProductSource, input: Input): void {
  if (ids) throw badRequest('A subscription takes a dataFilter. To get products by id, make an order.')
  if (!input.data[0].dataFilter?.timeRange?.from) {
    throw badRequest('A subscription needs dataFilter.timeRange.from, which says how far back it starts.')
  }
}
