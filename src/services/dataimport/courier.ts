// Takes each delivery from the provider to an ingested tile. Every step is recorded, and safe to repeat.
import { and, eq, inArray } from 'drizzle-orm'
import { WGS84 } from '../../engine/geo/crs.js'
import { isTransient, SwathError, unreadable } from '../../errors.js'
import type { Db } from '../../platform/database/index.js'
import type { JobSender } from '../../platform/queue.js'
import { type Login, parseHref } from '../../platform/storage/index.js'
import { tileStatus } from '../ingest/index.js'
import { findTarget, lockForTile } from './collections.js'
import { type Context, offerOf, placesOf, type Turn } from './context.js'
import { filesIn } from './files.js'
import { ensureOrdered } from './ordering.js'
import { causeOf, endDelivery } from './progress.js'
import { refused } from './providers/client.js'
import type { Consignment, Layer, Prepared } from './providers/provider.js'
import { type Delivery, deliveries, OPEN, type Purchase, purchases } from './tables.js'
import { convertTask } from './tasks.js'

/** With pauses that double up to an hour, these outlast an outage of a day. */
const MAX_SETBACKS = 30
const MAX_PAUSE_SECONDS = 3600
const MAX_WAIT_DAYS = 30
const INGESTION_POLL_SECONDS = 0.25

interface Errand {
  purchase: Purchase
  delivery: Delivery
}

export class Courier {
  readonly #context: Context
  readonly #db: Db
  readonly #jobs: JobSender<Turn>

  constructor(context: Context) {
    this.#context = context
    this.#db = context.db
    this.#jobs = context.queue.define<Turn>({
      name: 'import-delivery',
      concurrency: 4,
      attempts: 10,
      run: (job, signal) => this.#run(job, signal),
      giveUp: async (job, error) => {
        const errand = await this.#load(job)
        if (errand) await this.#fail(errand, error)
      },
    })
  }

  dispatch(tx: Db, jobs: readonly Turn[]): Promise<void> {
    return this.#jobs.send(tx, jobs)
  }

  async #load({ id, turn }: Turn): Promise<Errand | undefined> {
    const [errand] = await this.#db
      .select({ purchase: purchases, delivery: deliveries })
      .from(deliveries)
      .innerJoin(purchases, eq(purchases.id, deliveries.purchaseId))
      .where(and(eq(deliveries.id, id), eq(deliveries.turn, turn), inArray(deliveries.status, OPEN)))
    return errand
  }

  async #run(job: Turn, signal: AbortSignal): Promise<void> {
    for (let errand = await this.#load(job); errand; errand = await this.#load(job)) {
      try {
        await this.#step(errand, signal)
      } catch (error) {
        if (signal.aborted) throw error
        await this.#setback(errand, error)
      }
    }
  }

  /** Each step ends the delivery, moves it to its next status, or hands it to a later turn. */
  #step(errand: Errand, signal: AbortSignal): Promise<void> {
    const { delivery } = errand
    if (delivery.status === 'WAITING') return this.#collect(errand, signal)
    if (delivery.status === 'DELIVERED') return advance(this.#db, delivery, { status: 'PREPARING' })
    return delivery.status === 'PREPARING' ? this.#prepare(errand, signal) : this.#awaitIngestion(delivery)
  }

  async #collect(errand: Errand, signal: AbortSignal): Promise<void> {
    const { purchase, delivery } = errand
    if (!delivery.requested) {
      // Nothing is bought that is no longer wanted, or has nowhere to go.
      if (purchase.status === 'CANCELLED') throw refused(`The ${purchase.kind} was cancelled.`)
      await findTarget(this.#db, purchase)
    }
    const offer = offerOf(this.#context, purchase)
    const { files, scratch } = placesOf(purchase, delivery)
    const consignment: Consignment = {
      reference: `swath-${delivery.id}`,
      product: delivery.product,
      area: delivery.area,
      store: this.#context.storage.for('all'),
      folder: files,
      scratch,
      copy: (layers, login) => this.#convert(errand, layers, files, signal, login),
      signal,
    }
    const providerOrder = await ensureOrdered(this.#db, offer, delivery, consignment)
    const arrival = providerOrder === undefined ? undefined : await offer.collect(consignment, providerOrder)
    if (arrival) {
      await consignment.store.clear(scratch)
      return advance(this.#db, delivery, { status: 'DELIVERED', prepared: arrival.prepared })
    }
    if (delivery.requested && Date.now() - delivery.requested.getTime() > MAX_WAIT_DAYS * 86_400_000) {
      throw refused(`The provider has not delivered its order ${providerOrder} in ${MAX_WAIT_DAYS} days.`)
    }
    await this.#later(delivery, this.#context.settings.orderPollSeconds)
  }

  async #prepare(errand: Errand, signal: AbortSignal): Promise<void> {
    const { purchase, delivery } = errand
    const { product, area } = delivery
    const layers = () => offerOf(this.#context, purchase).layers(product) ?? []
    const { folder, bands } =
      delivery.prepared ?? (await this.#convert(errand, layers(), placesOf(purchase, delivery).cogs, signal))
    const tile = {
      path: `${parseHref(folder)?.key}(BAND).tif`,
      sensingTime: new Date(product.time),
      cover: { crs: WGS84, geometry: area },
      properties: {
        ...product.properties,
        'import:source': purchase.dataset,
        'import:product': product.id,
      },
    }
    await this.#db.transaction(async (tx) => {
      const [added] = await this.#context.tiles.add(tx, await lockForTile(tx, purchase, bands), [tile])
      await advance(tx, delivery, { status: 'INGESTING', tileId: added?.id })
    })
  }

  async #convert(
    { purchase, delivery }: Errand,
    wanted: Layer[],
    folder: string,
    signal: AbortSignal,
    login?: Login,
  ): Promise<Prepared> {
    const { storage, threads, accounts } = this.#context
    const { files } = placesOf(purchase, delivery)
    const names = (await filesIn(storage.for('all'), files)).map(({ name }) => name)
    // A revision of its own keeps what a login reads out of other callers' cache entries.
    const revision = `${delivery.id}/${delivery.turn}`
    const layers = wanted.map(({ from, ...layer }) => {
      if (!(from instanceof RegExp)) return { ...layer, pieces: [{ ...from, revision }] }
      const pieces = names.filter((name) => from.test(name)).map((name) => ({ href: files + name, revision }))
      if (pieces.length === 0) throw unreadable(`No delivered file is the GeoTIFF for ${layer.source}.`)
      return { ...layer, pieces }
    })
    const grants = await accounts.grantsOf(purchase.accountId)
    return threads.run(
      convertTask,
      { layers, area: delivery.area, folder, grants, login },
      { signal, background: true },
    )
  }

  async #awaitIngestion(delivery: Delivery): Promise<void> {
    const tile = delivery.tileId ? await tileStatus(this.#db, delivery.tileId) : undefined
    if (tile?.status === 'INGESTED') return endDelivery(this.#db, delivery, 'DONE', null)
    if (tile && tile.status !== 'FAILED') return this.#later(delivery, INGESTION_POLL_SECONDS)
    await endDelivery(this.#db, delivery, 'IMPORT_FAILED', tile?.cause ?? 'The tile was deleted.')
  }

  /** A passing fault is shown on the delivery while it waits for its next try. */
  async #setback(errand: Errand, error: unknown): Promise<void> {
    const { log, settings } = this.#context
    const { id, setbacks } = errand.delivery
    if (!isTransient(error) || setbacks >= MAX_SETBACKS) return this.#fail(errand, error)
    log.warn({ error, delivery: id }, 'delivery will be tried again')
    const askedMs = error instanceof SwathError ? (error.retryAfterMs ?? 0) : 0
    const seconds = Math.min(
      Math.max(settings.orderPollSeconds * 2 ** setbacks, askedMs / 1000),
      MAX_PAUSE_SECONDS,
    )
    await this.#later(errand.delivery, seconds, { setbacks: setbacks + 1, errorMessage: causeOf(error) })
  }

  async #fail({ purchase, delivery }: Errand, error: unknown): Promise<void> {
    if (delivery.status !== 'WAITING') {
      const unfit = error instanceof SwathError && error.code === 'DATA_UNREADABLE'
      return endDelivery(this.#db, delivery, unfit ? 'NON_INGESTIBLE' : 'IMPORT_FAILED', causeOf(error))
    }
    // What is refunded is not kept.
    const { files, scratch } = placesOf(purchase, delivery)
    for (const folder of [files, scratch]) {
      await this.#context.storage
        .for('all')
        .clear(folder)
        .catch((error) => this.#context.log.warn({ error, folder }, 'cannot clear a failed delivery'))
    }
    await endDelivery(this.#db, delivery, 'DELIVERY_FAILED', causeOf(error))
  }

  #later({ id, turn }: Delivery, delaySeconds: number, changes: Partial<Delivery> = {}): Promise<void> {
    return this.#db.transaction(async (tx) => {
      const next = await tx
        .update(deliveries)
        .set({ ...UNTROUBLED, ...changes, turn: turn + 1 })
        .where(and(eq(deliveries.id, id), eq(deliveries.turn, turn), inArray(deliveries.status, OPEN)))
        .returning({ id: deliveries.id, turn: deliveries.turn })
      await this.#jobs.send(tx, next, { delaySeconds })
    })
  }
}

const UNTROUBLED = { setbacks: 0, errorMessage: null }

async function advance(db: Db, { id, status }: Delivery, changes: Partial<Delivery>): Promise<void> {
  await db
    .update(deliveries)
    .set({ ...UNTROUBLED, ...changes })
    .where(and(eq(deliveries.id, id), eq(deliveries.status, status)))
}
