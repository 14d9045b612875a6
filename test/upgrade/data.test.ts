// The release stores data and starts jobs, and is killed. Today's build must open the data and finish the jobs.
// Only HTTP and the command line are used, so this test does not depend on the tables or the queue.
import { afterAll, beforeAll, describe, test } from 'vitest'
import { FINISHED_BATCH_JOBS, UNFINISHED_BATCH_JOBS } from './batch-jobs.js'
import { FINISHED_ORDERS, UNFINISHED_ORDERS } from './orders.js'
import { createSite } from './site.js'
import { STORED_DATA, UNFINISHED_INGESTION } from './stored-data.js'

// Unfinished jobs come last, because they occupy the worker's slots.
const SCENARIOS = Object.entries({
  ...STORED_DATA,
  ...FINISHED_BATCH_JOBS,
  ...FINISHED_ORDERS,
  ...UNFINISHED_ORDERS,
  ...UNFINISHED_BATCH_JOBS,
  ...UNFINISHED_INGESTION,
})

describe.each([
  ['PostgreSQL', {}],
  ['the embedded database', { embedded: true }],
  ['the embedded database and a move to PostgreSQL', { embedded: true, move: true }],
])('after an upgrade on %s', (_, options) => {
  const checks = new Map()
  let site

  beforeAll(async () => {
    site = await createSite(options)
    await site.startRelease()
    for (const [title, prepare] of SCENARIOS) {
      const failed = (cause) => () => Promise.reject(new Error('The step on the release failed.', { cause }))
      checks.set(title, await prepare(site).catch(failed))
    }
    await site.upgrade()
  })
  afterAll(() => site?.close())

  for (const [title] of SCENARIOS) test(title, () => checks.get(title)())
})
