// What a caller can do with an order or a subscription.
import { and, eq, isNull } from 'drizzle-orm'
import type { Area } from '../../engine/geo/geometry.js'
import { squareKilometres } from '../../engine/geo/measure.js'
import { badRequest, SwathError } from '../../errors.js'
import type { Db } from '../../platform/database/index.js'
import type { Caller } from '../../platform/http/index.js'
import { checkFit, claimCollection, findTarget } from './collections.js'
import { type Context, offerOf } from './context.js'
import type { Courier } from './courier.js'
import { findPurchase } from './lookup.js'
import { savePurchase } from './progress.js'
import type { Layer, Offer } from './providers/provider.js'
import { charge, lockQuota, quotaExceeded, rounded } from './quotas.js'
import type { Input, PurchaseBody } from './schemas.js'
import { areaOf, type Match, matchesOf } from './search.js'
import { deliveries, type Kind, type Purchase, purchases } from './tables.js'
import type { Watcher } from './watcher.js'

const wrongStatus = ({ kind, status }: Purchase, rule: string) =>
  new SwathError(409, 'COMMON_CONFLICT', `The ${kind} is ${status}. ${rule}`)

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
      else await this.#pay(tx, purchase, offer)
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

  delete(caller: Caller, kind: Kind, id: string): Promise<void> {
    return this.#change(caller, kind, id, async (tx, purchase) => {
      const { status } = purchase
      if (status === 'RUNNING' || status === 'PARTIAL') throw wrongStatus(purchase, 'It cannot be deleted.')
      if (status === 'CREATED') await tx.delete(purchases).where(eq(purchases.id, purchase.id))
      else await savePurchase(tx, purchase, { deleted: true })
    })
  }

  async #pay(tx: Db, order: Purchase, { payer }: Offer): Promise<void> {
    const available = await lockQuota(tx, order, payer)
    if (order.sqkm > available) throw quotaExceeded(order, order.sqkm, available)
    const charged = payer !== 'caller'
    if (charged) await charge(tx, order, order.sqkm)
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

async function quote(offer: Offer, area: Area): Promise<Match[]> {
  const found = new Map<string, Match>()
  for await (const matches of matchesOf(offer, area, 'order')) {
    for (const match of matches) found.set(match.productId, match)
    if (found.size > offer.maxProducts) {
      throw badRequest(
        `More than ${offer.maxProducts} products match, the limit of an order. Narrow it, or subscribe.`,
      )
    }
  }
  const missing = offer.ids?.filter((id) => !found.has(id)) ?? []
  if (missing.length > 0)
    throw badRequest(`The provider offers nothing in the area for: ${missing.join(', ')}.`)
  if (found.size === 0) throw badRequest('No product matches the order.')
  return [...found.values()]
}

/** The layers of the first product that matches. Searching also shows at once whether the provider can be used. */
export async function sampleLayers(offer: Offer, area: Area): Promise<Layer[] | undefined> {
  for await (const [match] of matchesOf(offer, area, 'subscription')) {
    if (match) return offer.layers(match.product)
  }
  return offer.layers()
}
