// What a caller can do with an order or a subscription.
import { and, eq, isNull } from 'drizzle-orm'
import { squareKilometres } from '../../engine/geo/measure.js'
import { badRequest } from '../../errors.js'
import type { Db } from '../../platform/database/index.js'
import type { Caller } from '../../platform/http/index.js'
import { checkFit, claimCollection, findTarget } from './collections.js'
import { type Context, offerOf } from './context.js'
import type { Courier } from './courier.js'
import { findDelivery, findPurchase } from './lookup.js'
import { savePurchase, wrongStatus } from './progress.js'
import type { Offer } from './providers/provider.js'
import { charge, pay, rounded } from './quotas.js'
import type { Input, PurchaseBody } from './schemas.js'
import { areaOf, quote, sampleLayers } from './search.js'
import { deliveries, FAILURES, type Kind, type Purchase, purchases } from './tables.js'
import type { Watcher } from './watcher.js'

const totalOf = (parts: { sqkm: number }[]): number => rounded(parts.reduce((sum, { sqkm }) => sum + sqkm, 0))

export class Desk {
  readonly #context: Context
  readonly #courier: Courier
  readonly #watcher: Watcher

  constructor(context: Context, courier: Courier, watcher: Watcher) {
    this.#context = context
    this.#courier = courier
    this.#watcher = watcher
  }

  /** An order is a quote: its products and their areas are fixed here, and nothing is bought yet. */
  async create({ accountId }: Caller, kind: Kind, { name, collectionId = null, input }: PurchaseBody) {
    const { db, providers, keyring } = this.#context
    const offer = providers.offer(input)
    if (offer.obstacle) throw badRequest(offer.obstacle)
    if (kind === 'subscription') checkSubscription(offer, input)
    const area = areaOf(input)
    const matches = kind === 'order' ? await quote(offer, area) : []
    const [first] = matches.map(({ product }) => offer.layers(product))
    const layers = first ?? (await sampleLayers(offer, area))
    const target = collectionId ? await findTarget(db, { accountId, collectionId }) : undefined
    if (target) await checkFit(db, target, layers)

    const apiKey = input.provider === 'PLANET' ? input.planetApiKey : undefined
    const values = {
      kind,
      accountId,
      name: name || `${offer.dataset} ${kind}`,
      collectionId: target?.id,
      input: { ...input, planetApiKey: undefined },
      apiKey: apiKey ? keyring.seal(apiKey) : null,
      dataset: offer.dataset,
      sqkm: kind === 'order' ? totalOf(matches) : rounded(squareKilometres(area)),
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
      const offer = offerOf(this.#context, purchase)
      if (offer.obstacle) throw badRequest(offer.obstacle)
      const own = eq(deliveries.purchaseId, purchase.id)
      if (kind === 'subscription') await this.#watcher.start(tx, purchase)
      else await this.#startOrder(tx, purchase, offer)
      const [sample] = await tx.select({ product: deliveries.product }).from(deliveries).where(own).limit(1)
      const collectionId = await claimCollection(tx, purchase, offer.layers(sample?.product))
      return savePurchase(tx, purchase, { status: 'RUNNING', collectionId })
    })
  }

  /** Deliveries that the provider has been asked for run to their end. The others are dropped and refunded. */
  cancel(caller: Caller, kind: Kind, id: string): Promise<Purchase> {
    return this.#change(caller, kind, id, async (tx, purchase) => {
      if (purchase.status !== 'RUNNING') throw wrongStatus(purchase, 'Only a RUNNING one can be cancelled.')
      const { purchaseId, status, requested, sqkm, charged } = deliveries
      const dropped = await tx
        .delete(deliveries)
        .where(and(eq(purchaseId, purchase.id), eq(status, 'WAITING'), isNull(requested)))
        .returning({ sqkm, charged })
      await charge(tx, purchase, -totalOf(dropped.filter((delivery) => delivery.charged)))
      return savePurchase(tx, purchase, { status: 'CANCELLED', searching: false, errorMessage: null })
    })
  }

  /** Takes up a failed delivery where it stopped. An order that the provider already has is not placed again. */
  retry(caller: Caller, kind: Kind, id: string, deliveryId: string) {
    return this.#change(caller, kind, id, async (tx, purchase) => {
      if (purchase.status === 'CANCELLED' || purchase.deleted) throw wrongStatus(purchase, 'It was given up.')
      const failed = await findDelivery(tx, purchase, deliveryId)
      if (!FAILURES.some((status) => status === failed.status)) {
        throw wrongStatus({ kind: 'delivery', status: failed.status }, 'Only a failed one can be retried.')
      }
      const refunded = failed.status === 'DELIVERY_FAILED'
      const charged = refunded
        ? await pay(tx, purchase, offerOf(this.#context, purchase), failed.sqkm)
        : failed.charged
      const turn = failed.turn + 1
      const changes = {
        status: refunded ? 'WAITING' : 'PREPARING',
        charged,
        turn,
        setbacks: 0,
        errorMessage: null,
      } as const
      await tx.update(deliveries).set(changes).where(eq(deliveries.id, failed.id))
      await this.#courier.dispatch(tx, [{ id: failed.id, turn }])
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

  async #startOrder(tx: Db, order: Purchase, offer: Offer): Promise<void> {
    const charged = await pay(tx, order, offer, order.sqkm)
    const jobs = await tx
      .update(deliveries)
      .set({ charged })
      .where(eq(deliveries.purchaseId, order.id))
      .returning({ id: deliveries.id, turn: deliveries.turn })
    await this.#courier.dispatch(tx, jobs)
  }

  #change<T>(caller: Caller, kind: Kind, id: string, change: (tx: Db, purchase: Purchase) => Promise<T>) {
    return this.#context.db.transaction(async (tx) =>
      change(tx, await findPurchase(tx, caller, kind, id, { lock: true })),
    )
  }
}

function checkSubscription({ ids }: Offer, input: Input): void {
  if (ids) throw badRequest('A subscription takes a dataFilter. To get products by id, make an order.')
  if (!input.data[0].dataFilter?.timeRange?.from) {
    throw badRequest('A subscription needs dataFilter.timeRange.from, which says how far back it starts.')
  }
}
