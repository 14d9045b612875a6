// The files that tell of a job beside its results. A job ends only once they are there.
import type { Db } from '../../platform/database/index.js'
import type { Store } from '../../platform/storage/index.js'
import { billFor, release } from './billing.js'
import { isIngesting } from './collections.js'
import { type Context, causeOf, type JobMessage } from './context.js'
import { allSettled, isRunning } from './lifecycle.js'
import { nameOf, rootOf } from './paths.js'
import { findJob, saveJob, specOf, tilesAfter, withJob } from './store.js'
import type { Job, Spec } from './tables.js'
import { type Inventory, inventoryTask } from './tasks.js'
import { jsonBytes, Work } from './work.js'

/** Others may keep a collection's ingestion busy for ever. */
const INGESTION_PATIENCE_MS = 300_000

type Ending = Pick<Job, 'status' | 'error'>

export async function writeRequest(
  store: Store,
  { id, api }: Pick<Job, 'id' | 'api'>,
  { plan, request }: Pick<Spec, 'plan' | 'request'>,
): Promise<void> {
  if (api === 'statistical') return
  const name = api === 'async' ? 'request.json' : `request-${id}.json`
  await store.write(rootOf(plan.template) + name, jsonBytes(request), 'application/json')
}

export function writeInventory(
  { database, threads }: Context,
  { jobId, plan }: Spec,
  { access }: Work,
  kind: Inventory,
) {
  const name = kind === 'featureManifest' ? `featureManifest-${jobId}.gpkg` : `execution-${jobId}.sqlite`
  const answer = async (after: number) => tilesAfter(database.db, jobId, after)
  const href = rootOf(plan.template) + name
  return threads.run(inventoryTask, { ...access, plan, kind, href }, { background: true, answer })
}

export async function runReport(context: Context, message: JobMessage): Promise<void> {
  const { db } = context.database
  const job = await findJob(db, message.jobId)
  if (!job) return
  const ending = await endingOf(db, job)
  const patient = Date.now() - job.updated.getTime() < INGESTION_PATIENCE_MS
  if (ending && patient && (await isIngesting(db, job))) {
    return context.queues.report.send(db, [message], { delaySeconds: 0.5 })
  }

  const spec = await specOf(db, job.id)
  const work = await Work.of(context, job, spec)
  if (job.api === 'v2' && job.estimate !== null)
    await writeInventory(context, spec, work, 'executionDatabase')
  if (job.api === 'async' && ending) {
    await writeRequest(work.store, job, {
      ...spec,
      request: { ...spec.request, costPU: billFor(job, job.spent) },
    })
    const failure = jsonBytes({ id: job.id, error: { message: ending.error } })
    if (ending.error)
      await work.store.write(`${rootOf(spec.plan.template)}error.json`, failure, 'application/json')
  }
  if (ending) return end(context, message)

  // A report of progress that was overtaken may have replaced the final one.
  const now = await findJob(db, job.id)
  if (now && !isRunning(now) && now.updated > job.updated) await runReport(context, message)
}

export const failReport = (context: Context, message: JobMessage, error: unknown): Promise<void> =>
  end(context, message, `The report could not be written: ${causeOf(error)}`)

async function end({ database, meter }: Context, { jobId }: JobMessage, remark?: string): Promise<void> {
  await withJob(database.db, jobId, async (tx, job) => {
    const ending = await endingOf(tx, job)
    if (!ending) return
    const error = [ending.error, remark].filter(Boolean).join(' ') || null
    await saveJob(tx, job, { ...ending, error, ...(await release(tx, meter, job)) })
  })
}

/** How the job is to end, if it is running and has nothing left to do. */
async function endingOf(db: Db, job: Job): Promise<Ending | undefined> {
  if (!isRunning(job)) return undefined
  if (job.error !== null) return { status: 'FAILED', error: job.error }
  if (job.status === 'ANALYSING' || !allSettled(job)) return undefined
  const [first] = await tilesAfter(db, job.id, 0, 'FAILED', 1)
  if (!first) return { status: 'DONE', error: null }
  const summary =
    job.api === 'async' ? '' : `${job.failed} of ${job.tileCount} tiles failed. ${nameOf(first)}: `
  return { status: job.processed > 0 ? 'PARTIAL' : 'FAILED', error: summary + first.error }
}
