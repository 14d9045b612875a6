// The transactions that change tasks. They lock the job first, then its tasks, then the account's allowance.
import { and, eq, sql } from 'drizzle-orm'
import { conflict } from '../../errors.js'
import { type Db, isAnyOf } from '../database/index.js'
import { batched } from './batched.js'
import { type BalanceChange, changeBalance, closeBalance } from './charging.js'
import type { Job, JobDefinition, NewTask, Outcome, Outcomes, TaskDefinition } from './definitions.js'
import { hasToken, inSeconds, type Lease, renewLeases, WAITING } from './leases.js'
import type { Queue } from './queue.js'
import type { Retry } from './retry.js'
import { fillLanes, refillLanes } from './scheduling.js'
import { jobTasks } from './tables.js'

export interface JobContext {
  db: Db
  queue: Queue
  register(kind: AnyTaskKind): void
}

export type AnyTaskKind = TaskKind<Job, unknown, unknown>

type Completion<Result> = { lease: Lease } & ({ result: Result } | { error: unknown })

const totalCost = (tasks: { cost: number }[]) => tasks.reduce((sum, { cost }) => sum + cost, 0)

export class JobType<J extends Job> {
  readonly context: JobContext
  readonly #definition: JobDefinition<J>

  constructor(context: JobContext, definition: JobDefinition<J>) {
    this.context = context
    this.#definition = definition
  }

  task<Result, Data = undefined>(definition: TaskDefinition<J, Result, Data>): TaskKind<J, Result, Data> {
    const kind = new TaskKind(this, definition)
    this.context.register(kind as unknown as AnyTaskKind)
    return kind
  }

  /** Reserves or refunds the difference. Services call it only to set a deposit. */
  async changeBalance(tx: Db, job: J, change: BalanceChange): Promise<void> {
    const billing = this.#definition.billing?.(job)
    if (billing) await changeBalance(tx, job.id, billing, change)
  }

  /** Runs `onIdle` if the job has no task left. Call it at the end of a transaction that cancelled tasks. */
  async checkIdle(tx: Db, id: string): Promise<void> {
    const { billing, lock, onIdle } = this.#definition
    const isIdle = async () =>
      (await tx.select({ key: jobTasks.key }).from(jobTasks).where(eq(jobTasks.jobId, id)).limit(1))
        .length === 0
    const job = (onIdle || billing) && (await isIdle()) && (await lock(tx, id))
    if (!job) return
    await onIdle?.(tx, job)
    if (billing && (await isIdle())) await closeBalance(tx, id, billing(job))
  }

  /** Runs `change` in a transaction that has locked the job. The tasks of a deleted job are dropped instead. */
  withJob<T>(id: string, change: (tx: Db, job: J) => Promise<T>): Promise<T | undefined> {
    return this.context.db.transaction(async (tx) => {
      const job = await this.#definition.lock(tx, id)
      if (job) return change(tx, job)
      await tx.delete(jobTasks).where(eq(jobTasks.jobId, id))
      await closeBalance(tx, id, undefined)
      return undefined
    })
  }
}

/** One kind of task of a job type. Services call `add` and `cancel`; the other methods are the runner's. */
export class TaskKind<J extends Job, Result = unknown, Data = undefined> {
  readonly definition: TaskDefinition<J, Result, Data>
  readonly #type: JobType<J>
  /** Tasks of one job that end together share a transaction, so they take the job's lock once. */
  readonly complete = batched(
    (completions: Completion<Result>[]) => this.#completeAll(completions),
    ({ lease }) => lease.jobId,
  )

  constructor(type: JobType<J>, definition: TaskDefinition<J, Result, Data>) {
    this.#type = type
    this.definition = definition
  }

  /** By default, the job's only task of this kind. A key that it has is skipped. Tasks with a cost need a locked job. */
  async add(tx: Db, job: J, tasks: readonly NewTask<Data>[] = [{ key: '' }]): Promise<void> {
    if (tasks.length === 0) return
    const { name } = this.definition
    // The subquery sees only earlier tasks. If one of those is waiting, all lanes are busy.
    const { rows } = await tx.execute<{ cost: number; backlog: boolean }>(sql`
      with added as (
        insert into job_tasks (job_id, kind, account_id, job_created, key, data, cost, due)
        select ${job.id}, ${name}, ${job.accountId}, ${job.created}, key, data, coalesce(cost, 0),
          now() + make_interval(secs => coalesce("delaySeconds", 0))
        from json_to_recordset(${JSON.stringify(tasks)}::json)
          as task (key text, data json, cost float8, "delaySeconds" float8)
        on conflict do nothing returning cost
      )
      select coalesce(sum(cost), 0) as cost,
        (select true from job_tasks where job_id = ${job.id} and kind = ${name} and lane is null
         order by lane, ordinal limit 1) as backlog
      from added`)
    if (totalCost(rows) > 0) await this.#type.changeBalance(tx, job, { held: totalCost(rows) })
    if (!rows[0]?.backlog) await this.#fillLanes(tx, job)
  }

  /** Removes tasks of a locked job, refunds their cost and returns their keys. Running ones are aborted. */
  async cancel(tx: Db, job: J, { keys, keepRunning }: { keys?: string[]; keepRunning?: boolean } = {}) {
    const { name } = this.definition
    const which = and(
      eq(jobTasks.jobId, job.id),
      eq(jobTasks.kind, name),
      keys && isAnyOf(jobTasks.key, keys),
      keepRunning ? eq(jobTasks.running, false) : undefined,
    )
    // Messages first, as in taking a lease.
    const queued = await tx.select({ token: jobTasks.token }).from(jobTasks).where(which)
    await this.#type.context.queue.remove(
      tx,
      name,
      queued.flatMap(({ token }) => token ?? []),
    )
    const removed = await tx
      .delete(jobTasks)
      .where(which)
      .returning({ key: jobTasks.key, cost: jobTasks.cost })
    if (totalCost(removed) > 0) await this.#type.changeBalance(tx, job, { held: -totalCost(removed) })
    if (keys) await this.#fillLanes(tx, job)
    return removed.map(({ key }) => key)
  }

  async charge({ jobId, token }: Lease, cost: number): Promise<void> {
    const charged = await this.#type.withJob(jobId, async (tx, job) => {
      const leased = eq(jobTasks.token, token)
      const [before] = await tx.select({ cost: jobTasks.cost }).from(jobTasks).where(leased).for('update')
      if (!before) return false
      await this.#type.changeBalance(tx, job, { held: cost - before.cost })
      await tx.update(jobTasks).set({ cost }).where(leased)
      return true
    })
    if (!charged) throw conflict('The task was cancelled.')
  }

  async isCurrent({ token }: Lease): Promise<boolean> {
    return (await renewLeases(this.#type.context.db, [token])).has(token)
  }

  /** Gives up the lease, and queues the task again. */
  async release({ jobId, key, token }: Lease, { delaySeconds, ...counts }: Retry, cause?: string) {
    await this.#type.withJob(jobId, async (tx, job) => {
      const { rowCount } = await tx
        .update(jobTasks)
        .set({ ...WAITING, ...counts, due: inSeconds(delaySeconds) })
        .where(eq(jobTasks.token, token))
      if (rowCount && cause) await this.definition.onRetry?.(tx, job, key, cause)
      await this.#fillLanes(tx, job)
    })
  }

  async #completeAll(completions: Completion<Result>[]): Promise<undefined> {
    const byToken = new Map(completions.map((completion) => [completion.lease.token, completion]))
    await this.#type.withJob(completions[0]?.lease.jobId ?? '', async (tx, job) => {
      const { key, token, cost, lane, ordinal } = jobTasks
      const ended = await tx
        .delete(jobTasks)
        .where(hasToken([...byToken.keys()]))
        .returning({ key, token, cost, lane, ordinal })
      if (ended.length === 0) return
      const outcomes = ended
        .sort((a, b) => a.ordinal - b.ordinal)
        .map(({ key, token, cost }) => ({ ...(byToken.get(token ?? '') as Completion<Result>), key, cost }))
      const spent = totalCost(outcomes.filter((outcome) => 'result' in outcome))
      if (totalCost(ended) > 0)
        await this.#type.changeBalance(tx, job, { spent, held: spent - totalCost(ended) })
      await this.definition.record?.(tx, job, outcomes as Outcome<Result>[] as Outcomes<Result>)
      const freed = this.definition.inOrder ? [] : ended.map(({ lane }) => lane)
      await refillLanes(tx, this.#type.context.queue, job, this.definition.name, freed)
      await this.#type.checkIdle(tx, job.id)
    })
  }

  #fillLanes(tx: Db, job: J): Promise<void> {
    return fillLanes(tx, this.#type.context.queue, job.id, this.definition.name)
  }
}
