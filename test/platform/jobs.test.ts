import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { afterAll, afterEach, expect, test } from 'vitest'
import { built, openTestDatabase } from '../support/in-process.js'
import { until } from '../support/server.js'

const { JobRunner, LANES, Postponed } = await built('platform/jobs/index')
const { badRequest, forbidden, unavailable } = await built('errors')
const { database, log, close } = await openTestDatabase()
const { db, pool } = database
const jobs = new Map()
const runners = []
afterEach(() => Promise.all(runners.splice(0).map((runner) => runner.stop(0))))
afterAll(close)

let clock = Date.now()
function newJob(fields = {}) {
  const job = { id: randomUUID(), accountId: randomUUID(), created: new Date(clock++), ...fields }
  return jobs.set(job.id, job).get(job.id)
}

/** A runner with one kind of task. `outcomes` has the result or the error's message, by key. */
async function setUp(definition, jobDefinition = {}) {
  const runner = new JobRunner(database, log, { attempts: 8 })
  const type = runner.define({ lock: async (_, id) => jobs.get(id), ...jobDefinition })
  const outcomes = {}
  const kind = type.task({
    name: randomUUID(),
    concurrency: 4,
    retry: { firstDelaySeconds: 0.001 },
    async record(_tx, _job, ended) {
      for (const { key, result, error } of ended) outcomes[key] = error?.message ?? result
    },
    ...definition,
  })
  await runner.start()
  runners.push(runner)
  const { name } = kind.definition
  return {
    ...{ runner, type, kind, outcomes, name },
    add: (job, ...tasks) =>
      db.transaction((tx) =>
        kind.add(
          tx,
          job,
          tasks.map((task) => (task.key ? task : { key: task })),
        ),
      ),
    idle: () => until(async () => !(await runner.countTasks()).some((count) => count.kind === name)),
  }
}

const aborted = (signal) => once(signal, 'abort').then(() => signal.throwIfAborted())

test('a task exists exactly when its transaction commits', async () => {
  const { runner, kind, add, idle, outcomes } = await setUp({ run: async () => 'done' })
  await runner.work()
  const job = newJob()
  const undone = db.transaction((tx) => kind.add(tx, job, [{ key: 'undone' }]).then(() => tx.rollback()))
  await expect(undone).rejects.toThrow()
  await add(job, 'kept')
  await idle()
  expect(outcomes).toEqual({ kept: 'done' })
})

test('an outage gets every attempt, a bug five, a rejection one, and waiting uses none', async () => {
  const runs = {}
  const shown = new Set()
  const { runner, add, idle, outcomes } = await setUp({
    async run({ key }) {
      runs[key] = (runs[key] ?? 0) + 1
      if (key === 'rejected') throw badRequest('bad input')
      if (key === 'bug') throw new TypeError('a secret')
      if (key === 'outage' || (key === 'recovers' && runs[key] < 7)) throw unavailable('down')
      return key === 'waits' && runs[key] < 12 ? new Postponed(0) : 'done'
    },
    onRetry: async (_tx, _job, key, cause) => shown.add(`${key}: ${cause}`),
  })
  await runner.work()
  await add(newJob(), 'rejected', 'bug', 'outage', 'recovers', 'waits')
  await idle()
  expect(runs).toEqual({ rejected: 1, bug: 5, outage: 8, recovers: 7, waits: 12 })
  expect(outcomes).toMatchObject({ rejected: 'bad input', outage: 'down', recovers: 'done', waits: 'done' })
  expect([...shown].sort()).toEqual([
    expect.stringMatching(/^bug: Internal error/),
    'outage: down',
    'recovers: down',
  ])
})

test('a retry waits as long as the error asks', async () => {
  const times = []
  const { runner, add, idle } = await setUp({
    async run() {
      if (times.push(Date.now()) === 1) throw unavailable('slow down', { retryAfterMs: 1500 })
    },
  })
  await runner.work()
  await add(newJob(), 'one')
  await idle()
  expect(times[1] - times[0]).toBeGreaterThanOrEqual(1500)
})

test('an account with many jobs or a large one does not keep another account waiting', async () => {
  const order = []
  const { runner, add, idle } = await setUp({ concurrency: 1, run: async ({ key }) => order.push(key) })
  const keys = (name, length) => Array.from({ length }, (_, i) => `${name}${i}`)
  await add(newJob(), ...keys('large', 10))
  const accountId = randomUUID()
  for (const key of keys('many', 10)) await add(newJob({ accountId }), key)
  await add(newJob(), 'small0', 'small1')
  await runner.work()
  await idle()
  const turns = (i) => [`large${i}`, `many${i}`, ...(i < 2 ? [`small${i}`] : [])]
  expect(order).toEqual([...Array(10).keys()].flatMap(turns))
})

test('the last tasks of a job keep their share beside a job that has more waiting', async () => {
  const order = []
  const { runner, add, idle, kind } = await setUp({ concurrency: 1, run: async ({ key }) => order.push(key) })
  const keys = (name, length) => Array.from({ length }, (_, i) => `${name}${i}`)
  const large = newJob()
  await add(large, ...keys('large', LANES + 100))
  await add(newJob(), ...keys('small', 10))
  await runner.work()
  await until(() => order.length >= 22)
  await db.transaction((tx) => kind.cancel(tx, large))
  await idle()
  expect(order.slice(0, 22).filter((key) => key.startsWith('small'))).toEqual(keys('small', 10))
})

test('recurring tasks that run in order do not favour old jobs', async () => {
  const order = []
  const { runner, add, idle } = await setUp({
    concurrency: 1,
    inOrder: true,
    run: async ({ key }) => order.push(key) < 7 && new Postponed(0),
  })
  const accountId = randomUUID()
  for (const key of 'abc') await add(newJob({ accountId }), key)
  await runner.work()
  await idle()
  expect(order.join('')).toBe('abcabcabc')
})

test('a job has a limited number of tasks in the queue, and the others follow', async () => {
  const { runner, add, idle, outcomes, name } = await setUp({ concurrency: 200, run: async () => 'done' })
  const job = newJob()
  await add(job, ...Array.from({ length: LANES + 50 }, (_, i) => `tile${i}`))
  await add(job, 'last')
  const lanes = await pool.query('select count(distinct lane)::int from job_tasks where kind = $1', [name])
  expect(lanes.rows).toEqual([{ count: LANES }])
  await runner.work()
  await idle()
  expect(Object.keys(outcomes)).toHaveLength(LANES + 51)
})

test('a task that depends on the others runs once, after all of them', async () => {
  const order = []
  const job = newJob()
  const { runner, kind, add, idle } = await setUp(
    {
      run: async ({ key, retries }) =>
        key === 'slow' && retries < 3 ? Promise.reject(unavailable('')) : order.push(key),
    },
    { onIdle: (tx) => order.includes('last') || kind.add(tx, job, [{ key: 'last' }]) },
  )
  await add(job, 'slow', 'quick')
  await runner.work()
  await idle()
  expect(order).toEqual(['quick', 'slow', 'last'])
})

test('a lost lease aborts the attempt, and only the next attempt is recorded', async () => {
  let attempts = 0
  const recorded = []
  const { runner, add, name } = await setUp({
    run: ({ signal }) =>
      ++attempts === 1 ? once(signal, 'abort').then(() => 'stale') : Promise.resolve('fresh'),
    record: async (_tx, _job, ended) => recorded.push(...ended.map(({ result }) => result)),
  })
  await runner.work()
  await add(newJob(), 'one')
  await until(() => attempts === 1)
  // As if another worker had taken it over, and then died.
  await pool.query('update job_tasks set token = gen_random_uuid(), due = now() where kind = $1', [name])
  await until(() => recorded.length > 0)
  await runners.pop().stop(5000)
  expect(recorded).toEqual(['fresh'])
})

test('an attempt that fails after it has lost its lease does not clean up', async () => {
  const cleaned = []
  const { runner, add, idle, name, outcomes } = await setUp({
    async run({ charge }) {
      const takeOver =
        'update job_tasks set token = gen_random_uuid(), due = now() where kind = $1 and crashes = 0'
      await pool.query(takeOver, [name])
      return charge(1).then(() => 'done')
    },
    onFailure: async ({ key }) => cleaned.push(key),
  })
  await runner.work()
  await add(newJob(), 'one')
  await idle()
  expect({ cleaned, outcomes }).toEqual({ cleaned: [], outcomes: { one: 'done' } })
})

test('stopping a worker returns its tasks without using up an attempt', async () => {
  let running = false
  const first = await setUp({
    run: ({ signal }) => {
      running = true
      return aborted(signal)
    },
  })
  await first.runner.work()
  await first.add(newJob(), 'one')
  await until(() => running)
  await runners.pop().stop(100)
  const second = await setUp({ name: first.name, run: async ({ retries }) => retries })
  await until(
    async () =>
      (await pool.query('select from job_tasks where kind = $1 and not running', [first.name])).rowCount,
  )
  await second.runner.work()
  await second.idle()
  expect([first.outcomes, second.outcomes]).toEqual([{}, { one: 0 }])
})

/** An allowance of 100, and a minimum of 10 for each job. */
function allowance() {
  const account = { left: 100, used: 0 }
  const billing = () => ({
    minimum: 10,
    async reserve(_, amount) {
      if (amount > account.left) throw forbidden('too little left')
      account.left -= amount
    },
    refund: async (_, amount) => (account.left += amount),
    record: async (_, amount) => (account.used += amount),
  })
  return { account, billing }
}

test.each([
  { costs: { a: 2, b: 3 }, used: 10 },
  { costs: { a: 20, retried: 30, failed: 25 }, used: 50 },
  { costs: { a: 20, b: 200 }, used: 20 },
  { costs: { failed: 5 }, used: 0 },
])('tasks that cost $costs use $used, and the rest of the deposit is refunded', async ({ costs, used }) => {
  const { account, billing } = allowance()
  async function run({ key, retries, charge }) {
    await charge(costs[key])
    if (key === 'failed') throw badRequest('bad input')
    if (key === 'retried' && retries < 2) throw unavailable('down')
  }
  const { runner, type, add, idle } = await setUp({ concurrency: 1, run }, { billing })
  const job = newJob()
  await db.transaction((tx) => type.changeBalance(tx, job, { deposit: 40 }))
  expect(account.left).toBe(60)
  await add(job, ...Object.keys(costs))
  await runner.work()
  await idle()
  expect(account).toEqual({ left: 100 - used, used })
})

test('cancelling aborts the running tasks, drops the others and refunds all', async () => {
  const { account, billing } = allowance()
  const signals = []
  const run = ({ signal }) => signals.push(signal) && aborted(signal)
  const { runner, kind, add, outcomes } = await setUp({ concurrency: 1, run }, { billing })
  const job = newJob()
  await add(job, { key: 'running', cost: 30 }, { key: 'waiting', cost: 40 })
  expect(account.left).toBe(30)
  await runner.work()
  await until(() => signals.length === 1)
  expect((await db.transaction((tx) => kind.cancel(tx, job))).sort()).toEqual(['running', 'waiting'])
  await until(() => signals[0].aborted)
  expect({ started: signals.length, outcomes, ...account }).toEqual({
    started: 1,
    outcomes: {},
    left: 100,
    used: 0,
  })
})
