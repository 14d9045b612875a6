// How a job goes from status to status. Each function takes a locked job.
import { and, eq } from 'drizzle-orm'
import { SwathError } from '../../errors.js'
import type { Db } from '../../platform/database/index.js'
import { depositFor, drawUpTo, release } from './billing.js'
import type { Context } from './context.js'
import { closeLanes, openLanes } from './lanes.js'
import { saveJob } from './store.js'
import { batchJobs, batchTiles, type Job } from './tables.js'

export type Action = (tx: Db, context: Context, job: Job) => Promise<unknown>

export const isRunning = ({ status }: Job): boolean => status === 'ANALYSING' || status === 'PROCESSING'

export const allSettled = ({ processed, failed, tileCount }: Job): boolean => processed + failed === tileCount

export const wrongState = (message: string) => new SwathError(409, 'BATCH_WRONG_STATE', message)

export const tooFewUnits = (units: number) =>
  new SwathError(
    403,
    'OUT_OF_PU',
    `The account has too few processing units left: this needs ${units} in all.`,
  )

const acted = (userAction: Job['userAction']) => ({ userAction, userActionUpdated: new Date() })

export const analyse: Action = async (tx, context, job) => {
  if (job.status === 'CREATED') return beginAnalysis(tx, context, job, acted('ANALYSE'))
  if (job.status !== 'ANALYSING' && job.status !== 'ANALYSIS_DONE') {
    throw wrongState('Only a request that has not been started or stopped can be analysed.')
  }
}

export const start: Action = async (tx, context, job) => {
  if (job.status === 'PROCESSING') return
  if (job.status === 'DONE' || job.status === 'PARTIAL' || job.status === 'FAILED') {
    throw wrongState('The request has ended. If tiles failed, restartpartial tries them again.')
  }
  if (job.api === 'v1' && job.stoppedReason === 'USER_ACTION') throw wrongState('The request is canceled.')
  const funds = await drawUpTo(tx, context.meter, job, depositFor(job))
  if (!funds) throw tooFewUnits(depositFor(job))
  const changes = { ...funds, ...acted('START') }
  if (job.status === 'ANALYSING') return saveJob(tx, job, changes)
  return (job.estimate === null ? beginAnalysis : beginProcessing)(tx, context, job, changes)
}

/** Analysis runs to its end, and so do the tiles that workers have begun. */
export const stop: Action = async (tx, context, job) => {
  if (job.status === 'STOPPED') return
  if (job.status === 'ANALYSING') return saveJob(tx, job, acted('STOP'))
  if (job.status === 'DONE' || job.status === 'PARTIAL' || job.status === 'FAILED') {
    throw wrongState('The request has ended already.')
  }
  return halt(tx, context, job, { stoppedReason: 'USER_ACTION', ...acted('STOP') })
}

export const retryFailed: Action = async (tx, context, job) => {
  if (job.failed === 0 || (job.status !== 'PARTIAL' && job.status !== 'FAILED')) {
    throw wrongState('Only a request that has ended with failed tiles can be restarted.')
  }
  await tx
    .update(batchTiles)
    .set({ status: 'PENDING' })
    .where(and(eq(batchTiles.jobId, job.id), eq(batchTiles.status, 'FAILED')))
  return start(tx, context, await saveJob(tx, job, { status: 'ANALYSIS_DONE', failed: 0 }))
}

export const remove: Action = async (tx, _, job) => {
  if (isRunning(job)) throw wrongState('Cancel the request before deleting it.')
  if (job.held > 0 || job.processed > 0) {
    throw wrongState('A request with processed tiles is the record of their cost, and is deleted when stale.')
  }
  await tx.delete(batchJobs).where(eq(batchJobs.id, job.id))
}

/** Does what the user asked for while the job was being analysed. */
export const afterAnalysis: Action = async (tx, context, job) => {
  if (job.userAction === 'STOP') return halt(tx, context, job, { stoppedReason: 'USER_ACTION' })
  if (job.userAction !== 'START') return saveJob(tx, job, { status: 'ANALYSIS_DONE' })
  const funds = await drawUpTo(tx, context.meter, job, depositFor(job))
  if (funds) return beginProcessing(tx, context, job, funds)
  return halt(tx, context, job, { stoppedReason: 'OUT_OF_PU', error: tooFewUnits(depositFor(job)).message })
}

export async function halt(tx: Db, context: Context, job: Job, why: Partial<Job>): Promise<Job> {
  await closeLanes(tx, job)
  await context.queues.report.send(tx, [{ jobId: job.id }])
  // Nobody can start an asynchronous request again, so its report ends it as failed.
  if (job.api === 'async') return saveJob(tx, job, { error: why.error })
  return saveJob(tx, job, { ...why, ...(await release(tx, context.meter, job)), status: 'STOPPED' })
}

const RESUMED = { stoppedReason: null, error: null }

async function beginAnalysis(tx: Db, { queues }: Context, job: Job, changes: Partial<Job>): Promise<void> {
  await saveJob(tx, job, { ...changes, ...RESUMED, status: 'ANALYSING' })
  await queues.analysis.send(tx, [{ jobId: job.id }])
}

async function beginProcessing(tx: Db, context: Context, job: Job, changes: Partial<Job>): Promise<void> {
  await saveJob(tx, job, { ...changes, ...RESUMED, status: 'PROCESSING', reported: new Date() })
  if (allSettled(job)) await context.queues.report.send(tx, [{ jobId: job.id }])
  else await openLanes(tx, context, job)
}
