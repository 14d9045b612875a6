import { afterAll, beforeAll, expect, test } from 'vitest'
import { built, openTestDatabase } from '../support/in-process.js'
import { until } from '../support/server.js'

const { Queue } = await built('platform/queue')
const { badRequest } = await built('errors')
const { database, log, close } = await openTestDatabase()
const queue = new Queue(database, log)
const tries = {}
const ends = {}

const jobs = queue.define({
  name: 'chore',
  concurrency: 4,
  attempts: 2,
  async run({ id, failures = 0, refused }) {
    tries[id] = (tries[id] ?? 0) + 1
    if (refused) throw badRequest('no use trying again')
    if (tries[id] <= failures) throw new Error('a hiccup')
    ends[id] = 'done'
  },
  async giveUp({ id }, error) {
    ends[id] = error.message
  },
})

beforeAll(() => queue.start().then(() => queue.work()))
afterAll(() => queue.stop(1000).then(close))

test('a job exists exactly when its transaction commits', async () => {
  const undone = database.db.transaction(async (tx) => {
    await jobs.send(tx, [{ id: 'undone' }])
    throw new Error('undone')
  })
  await expect(undone).rejects.toThrow()
  await database.db.transaction((tx) => jobs.send(tx, [{ id: 'kept' }]))
  await until(async () => ends.kept && (await queue.depths()).length === 0)
  expect(tries).toEqual({ kept: 1 })
})

test('a fault is tried again and a refusal is not, and each end is recorded', async () => {
  await jobs.send(database.db, [
    { id: 'once', failures: 1 },
    { id: 'always', failures: 9 },
    { id: 'refused', refused: true },
  ])
  await until(() => ends.once && ends.always && ends.refused)
  expect(ends).toMatchObject({ once: 'done', always: 'a hiccup', refused: 'no use trying again' })
  expect(tries).toMatchObject({ once: 2, always: 2, refused: 1 })
})
