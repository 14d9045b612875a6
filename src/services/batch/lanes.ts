// Shares the workers fairly. A job has lanes, each with one tile in the queue at a time, and the queue serves the
// lowest lanes first: every account's first lane comes before any account's second, however large their jobs.
import { and, eq, sql } from 'drizzle-orm'
import type { Db } from '../../platform/database/index.js'
import type { Context } from './context.js'
import { batchJobs, batchTiles, type Job } from './tables.js'

/** The most tiles of one job that are processed at once, on all workers together. */
const LANES = 1024

export async function openLanes(tx: Db, context: Context, job: Job): Promise<void> {
  await fill(tx, context, job, 0, LANES)
}

export async function refillLane(tx: Db, context: Context, job: Job, lane: number): Promise<void> {
  await fill(tx, context, job, lane, 1)
}

/** Tiles that no worker has begun go back to waiting. Their messages will find nothing to do. */
export async function closeLanes(tx: Db, job: Job): Promise<void> {
  await tx
    .update(batchTiles)
    .set({ status: 'PENDING' })
    .where(and(eq(batchTiles.jobId, job.id), eq(batchTiles.status, 'QUEUED')))
}

async function fill(tx: Db, { queues }: Context, job: Job, firstLane: number, count: number): Promise<void> {
  // An account's jobs take turns at its lanes, so that many jobs gain it no more than one.
  const { rows } = await tx.execute<{ id: number; turn: number; jobs: number; rank: number }>(sql`
    with queued as (
      update ${batchTiles} set status = 'QUEUED', turn = turn + 1
      where job_id = ${job.id} and id = any(array(
        select id from ${batchTiles} where job_id = ${job.id} and status = 'PENDING' order by id limit ${count}
      ))
      returning id, turn
    ), siblings as (
      select count(*)::int as jobs, count(*) filter (where ordinal < ${job.ordinal})::int as rank
      from ${batchJobs} where account_id = ${job.accountId} and status = 'PROCESSING'
    )
    select * from queued, siblings order by id`)
  const laneOf = (i: number) => firstLane + i
  await queues.tile.send(
    tx,
    rows.map(({ id, turn }, i) => ({ jobId: job.id, tileId: id, turn, lane: laneOf(i) })),
    { priority: rows.map(({ jobs, rank }, i) => -(laneOf(i) * jobs + rank)) },
  )
}
