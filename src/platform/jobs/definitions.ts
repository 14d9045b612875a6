// What a service declares to run work in the background. A job is one of the service's own rows, such as an
// order. Its work is a set of tasks, which the runner stores, schedules, retries and charges for.
import type { Db } from '../database/index.js'

export interface Job {
  id: string
  accountId: string
  created: Date
}

export interface JobDefinition<J extends Job> {
  /** Loads the job and locks its row. If it has been deleted, its tasks are dropped. */
  lock(tx: Db, id: string): Promise<J | undefined>
  /** Needed if its tasks have a cost. */
  billing?(job: J): Billing
  /** Called when the job has no task left. It may add the tasks that depend on all earlier ones. */
  onIdle?(tx: Db, job: J): Promise<unknown>
}

export interface TaskDefinition<J extends Job, Result, Data = undefined> {
  name: string
  /** How many one process runs at once. Kinds do not compete for these slots. */
  concurrency: number
  retry?: Partial<RetryPolicy>
  /** First in, first out, without regard to accounts. For tasks that recur, where old jobs would always win. */
  inOrder?: boolean
  /** Must be safe to repeat. */
  run(task: Task<Data>): Promise<Result | Postponed>
  /** Stores outcomes, exactly once, in the transaction that ends their tasks. The job is locked. */
  record?(tx: Db, job: J, outcomes: Outcomes<Result>): Promise<unknown>
  /** Shows the user why a task is waiting for another attempt. The job is locked. */
  onRetry?(tx: Db, job: J, key: string, cause: string): Promise<unknown>
  /** Cleans up outside the database, before a final failure is recorded. Its own errors are only logged. */
  onFailure?(task: Task<Data>, error: unknown): Promise<unknown>
}

export interface NewTask<Data> {
  /** Unique within the job and the kind, such as a tile's id. */
  key: string
  data?: Data
  /** Reserved now, and refunded unless the task succeeds. */
  cost?: number
  delaySeconds?: number
}

/** One attempt at a task. */
export interface Task<Data = undefined> {
  jobId: string
  key: string
  data: Data
  /** Failed attempts in a row before this one. */
  retries: number
  /** Aborts when the task is cancelled, its lease is lost, or the process stops. */
  signal: AbortSignal
  /** Sets the task's cost and reserves it, or throws the error of `Billing.reserve`. */
  charge(cost: number): Promise<void>
}

export type Outcome<Result> = { key: string } & ({ result: Result; cost: number } | { error: unknown })

export type Outcomes<Result> = [Outcome<Result>, ...Outcome<Result>[]]

/** Returned by a task that is waiting for something else. It runs again later, and uses up no attempt. */
export class Postponed {
  readonly seconds: number

  constructor(seconds: number) {
    this.seconds = seconds
  }
}

export interface RetryPolicy {
  /** While a store, a provider or the database is unavailable. */
  attempts: number
  /** It doubles with each retry, up to an hour. */
  firstDelaySeconds: number
}

/** The allowance that a job's tasks are paid from. */
export interface Billing {
  /** The least that a job costs, if it costs anything. */
  minimum?: number
  /** By earlier runs of the same job, which count towards the minimum. */
  spent?: number
  /** Throws if the account has too little left. `total` is what the job would then have reserved. */
  reserve(tx: Db, amount: number, total: number): Promise<unknown>
  refund(tx: Db, amount: number): Promise<unknown>
  /** Adds finished work to the account's usage. */
  record?(tx: Db, amount: number): Promise<unknown>
}
