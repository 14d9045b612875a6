// Shares the workers fairly between accounts. A job has lanes, each with one task in the queue at a time, and
// the queue serves the lowest lanes first. So every account's first lane comes before any account's second,
// however large their jobs are. An account's jobs share its lanes, so splitting a job gains nothing.
import { and, eq, isNull, sql } from 'drizzle-orm'
import type { Db } from '../database/index.js'
import type { Job } from './definitions.js'
import { hasToken, WAITING } from './leases.js'
import type { Message, Queue } from './queue.js'
import { jobTasks } from './tables.js'

/** The most tasks of one job and kind that run at once, on all workers together. */
export const LANES = 1024
/** An account's jobs divide the lanes, down to this many each. That keeps the queue short, as pg-boss sorts it. */
const MIN_LANES = 4

/** Moves a job's oldest waiting tasks into its free lanes. */
export async function fillLanes(tx: Db, queue: Queue, jobId: string, kind: string): Promise<void> {
  const ofJob = sql`job_id = ${jobId} and kind = ${kind}`
  const { rows } = await tx.execute<Message & Record<string, unknown>>(sql`
    with job as (
      select account_id, job_created from job_tasks where ${ofJob} limit 1
    ), siblings as (
      select count(*) + 1 as jobs, greatest(${MIN_LANES}, ${LANES} / (count(*) + 1)) as lanes,
        count(*) filter (where job_created < (select job_created from job)) as rank
      from job_tasks
      where account_id = (select account_id from job) and kind = ${kind} and lane = 0
        and job_id <> ${jobId} and due < now() + interval '1 minute'
    ), busy as (
      select lane from job_tasks where ${ofJob} and lane is not null
    ), waiting as (
      select key, ordinal from job_tasks where ${ofJob} and lane is null
      order by lane, ordinal
      limit greatest(0, (select lanes - (select count(*) from busy where lane < lanes) from siblings))
      for update skip locked
    ), free as (
      select generate_series(0, (select count(*) from busy) + (select count(*) from waiting) - 1) as lane
      except select lane from busy
    ), assigned as (
      select array_agg(lane order by lane) as lanes, (select array_agg(key order by ordinal) from waiting) as keys
      from free
    )
    update job_tasks
    set token = gen_random_uuid(), lane = (select lanes[array_position(keys, key)] from assigned)
    where ${ofJob} and key = any(array(select key from waiting))
    returning token, due, (select -(lane * jobs + rank)::int from siblings) as priority`)
  await queue.send(tx, kind, rows)
}

/**
 * Passes on the lanes of tasks that have ended: to the job's waiting tasks, or else to its tasks in higher lanes, or
 * else to the account's next job. A priority is fixed in the queue, so those would stay behind every larger job.
 */
export async function refillLanes(tx: Db, queue: Queue, job: Job, kind: string, freed: (number | null)[]) {
  const ofJob = sql`job_id = ${job.id} and kind = ${kind}`
  const queued = sql`not running and due <= now()`
  const { rows } = await tx.execute<{ job_id: string; token: string }>(sql`
    with free as (
      select unnest(${sql.param(freed)}::int[]) as lane
      where (select true from job_tasks where ${ofJob} and lane is null order by lane, ordinal limit 1) is null
      except select lane from job_tasks where ${ofJob} and lane = any(${sql.param(freed)})
    ), own as (
      select job_id, token from job_tasks where ${ofJob} and lane > (select min(lane) from free) and ${queued}
      order by lane limit (select count(*) from free)
    )
    select * from own union all (
      select job_id, token from job_tasks
      where account_id = ${job.accountId} and kind = ${kind} and lane = 0 and ${queued}
        and 0 in (select lane from free) and not exists (select from own)
      order by job_created limit 1
    )`)
  const tokens = rows.map(({ token }) => token)
  await queue.remove(tx, kind, tokens)
  const notStarted = and(hasToken(tokens), eq(jobTasks.running, false))
  if (tokens.length > 0) await tx.update(jobTasks).set(WAITING).where(notStarted)
  await fillLanes(tx, queue, rows[0]?.job_id ?? job.id, kind)
}

/** For tasks that no finishing task will move on: those of dead workers, and of a migrated or copied database. */
export async function fillAllLanes(db: Db, queue: Queue): Promise<void> {
  const { jobId, kind, lane } = jobTasks
  for (const group of await db.selectDistinct({ jobId, kind }).from(jobTasks).where(isNull(lane))) {
    await db.transaction((tx) => fillLanes(tx, queue, group.jobId, group.kind))
  }
}
