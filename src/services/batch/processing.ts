// One tile's way through a worker: claim it, hold its cost, deliver it, settle it. Each step is safe to repeat.
import { and, eq, inArray } from 'drizzle-orm'
import { LRUCache } from 'lru-cache'
import type { Db } from '../../platform/database/index.js'
import { billFor, charge, drawUpTo, priceOf, release, rounded } from './billing.js'
import { addResult } from './collections.js'
import { type Context, causeOf, type TileMessage } from './context.js'
import { refillLane } from './lanes.js'
import { allSettled, halt, tooFewUnits, wrongState } from './lifecycle.js'
import { saveJob, specOf, withJob } from './store.js'
import { batchJobs, batchTiles, type Job, type Spec, type Tile } from './tables.js'
import { frameOf, isForLackOfScenes, Work } from './work.js'

/** A job whose first tiles all fail is stopped, rather than left to fail a million more. */
const UNHEALTHY_AFTER = 100
/** Between two copies of the execution database, each of which reads every tile. */
const reportIntervalMs = ({ tileCount }: Job) => Math.max(60_000, 3 * tileCount)

type Outcome = Pick<Tile, 'error' | 'delivered'> & { status: 'PROCESSED' | 'FAILED' }

const isTile = ({ jobId, tileId, turn }: TileMessage, ...statuses: Tile['status'][]) =>
  and(
    eq(batchTiles.jobId, jobId),
    eq(batchTiles.id, tileId),
    eq(batchTiles.turn, turn),
    inArray(batchTiles.status, statuses),
  )

export class TileProcessor {
  readonly #context: Context
  readonly #db: Db
  readonly #specs: LRUCache<string, Spec>

  constructor(context: Context) {
    this.#context = context
    this.#db = context.database.db
    this.#specs = new LRUCache({
      max: 32,
      ignoreFetchAbort: true,
      fetchMethod: (jobId) => specOf(this.#db, jobId),
    })
  }

  async run(message: TileMessage, signal: AbortSignal): Promise<void> {
    const claimed = await this.#claim(message)
    if (!claimed) return
    const { tile, job, spec } = claimed
    const done = (error: string | null, delivered = true) =>
      this.#settle(message, spec, { status: 'PROCESSED', error, delivered })
    if (tile.skip) return done('Skipped, as its results exist')

    const work = await Work.of(this.#context, job, spec)
    const spend = (units: number) => this.#hold(message, priceOf(job.api, frameOf(tile), units))
    try {
      return await done((await work.deliver(tile, { signal, spend })) ? null : 'No data')
    } catch (error) {
      if (!isForLackOfScenes(error) || job.api === 'async') throw error
      return done('No data', false)
    }
  }

  async giveUp(message: TileMessage, cause: unknown): Promise<void> {
    const claimed = await this.#claim(message)
    if (!claimed) return
    const { tile, job, spec } = claimed
    const error = causeOf(cause)
    // The bucket itself may be what failed, and the tile's row has the cause in any case.
    await Work.of(this.#context, job, spec)
      .then((work) => work.deliverFailure(tile, error))
      .catch(() => {})
    await this.#settle(message, spec, { status: 'FAILED', error, delivered: false })
  }

  /** Gives nothing for a tile that has been settled, stopped or queued again since the message was sent. */
  async #claim(message: TileMessage) {
    const [tile] = await this.#db
      .update(batchTiles)
      .set({ status: 'PROCESSING' })
      .where(isTile(message, 'QUEUED', 'PROCESSING'))
      .returning()
    if (!tile) return undefined
    const { api, accountId } = batchJobs
    const [job] = await this.#db
      .select({ api, accountId })
      .from(batchJobs)
      .where(eq(batchJobs.id, tile.jobId))
    return job && { tile, job, spec: await this.#specs.forceFetch(tile.jobId) }
  }

  /** Sets the tile's cost aside, less what an earlier attempt did. If the account lacks it, the job stops. */
  async #hold(message: TileMessage, cost: number): Promise<void> {
    const context = this.#context
    const processing = isTile(message, 'PROCESSING')
    const granted = await withJob(this.#db, message.jobId, async (tx, job) => {
      const [tile] = await tx.select({ cost: batchTiles.cost }).from(batchTiles).where(processing)
      if (!tile) return false
      const others = rounded(job.held - tile.cost)
      const held = rounded(others + cost)
      const funds = await drawUpTo(tx, context.meter, job, billFor(job, held))
      await tx
        .update(batchTiles)
        .set(funds ? { cost } : { cost: 0, status: 'PENDING' })
        .where(processing)
      const saved = await saveJob(tx, job, funds ? { ...funds, held } : { held: others })
      if (!funds) {
        const stoppedReason = job.stoppedReason ?? 'OUT_OF_PU'
        await halt(tx, context, saved, { stoppedReason, error: tooFewUnits(billFor(job, held)).message })
      }
      return funds !== undefined
    })
    if (!granted) throw wrongState('The tile is no longer to be processed.')
  }

  /** The one place where a tile is counted and charged, in the transaction that ends it. */
  async #settle(message: TileMessage, { plan }: Spec, outcome: Outcome): Promise<void> {
    const context = this.#context
    await withJob(this.#db, message.jobId, async (tx, before) => {
      const [tile] = await tx.update(batchTiles).set(outcome).where(isTile(message, 'PROCESSING')).returning()
      if (!tile) return
      if (outcome.delivered) await addResult(tx, context, before, plan, tile)
      const changes: Partial<Job> = await this.#count(tx, before, tile, message)
      const job = { ...before, ...changes }

      const stopped = job.status !== 'PROCESSING'
      const overdue = job.api === 'v2' && Date.now() - job.reported.getTime() > reportIntervalMs(job)
      if (stopped) Object.assign(changes, await release(tx, context.meter, job))
      if (stopped || overdue || allSettled(job)) {
        await context.queues.report.send(tx, [{ jobId: job.id }])
        changes.reported = new Date()
      }
      await saveJob(tx, job, changes)
      if (stopped || allSettled(job)) return

      if (job.api !== 'v1' && job.processed === 0 && job.failed === UNHEALTHY_AFTER) {
        const error = `The first ${UNHEALTHY_AFTER} tiles failed. The last cause: ${tile.error}`
        await halt(tx, context, job, { stoppedReason: 'UNHEALTHY', error })
      } else await refillLane(tx, context, job, message.lane)
    })
  }

  async #count(tx: Db, job: Job, { status, cost }: Tile, message: TileMessage): Promise<Partial<Job>> {
    if (status === 'PROCESSED')
      return { processed: job.processed + 1, ...(await charge(tx, this.#context.meter, job, cost)) }
    await tx.update(batchTiles).set({ cost: 0 }).where(isTile(message, 'FAILED'))
    return { failed: job.failed + 1, held: rounded(job.held - cost) }
  }
}
