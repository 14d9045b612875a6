import { sql } from 'drizzle-orm'
import { afterAll, beforeAll, expect, test, vi } from 'vitest'
import { built, openTestDatabase } from '../support/in-process.js'
import { POSTGRES_URL } from '../support/processes.js'

// These are about the embedded database alone, so the run on PostgreSQL does not repeat them.
const embeddedTest = test.skipIf(POSTGRES_URL)
let opened: Awaited<ReturnType<typeof openTestDatabase>>
const query = async (text) => (await opened.database.pool.query(text)).rows

beforeAll(async () => {
  if (POSTGRES_URL) return
  opened = await openTestDatabase()
  await query('create table notes (id int primary key, n int)')
})
afterAll(() => opened?.close())

embeddedTest('transactions that run together stay apart', async () => {
  await query('insert into notes values (1, 0)')
  const attempts = Array.from({ length: 40 }, (_, i) =>
    opened.database.db.transaction(async (tx) => {
      const [{ n }] = (await tx.execute(sql`select n from notes where id = 1`)).rows
      await tx.execute(sql`update notes set n = ${n + 1} where id = 1`)
      if (i % 4 === 0) throw new Error('undone')
    }),
  )
  await Promise.allSettled(attempts)
  expect(await query('select n from notes where id = 1')).toEqual([{ n: 30 }])
})

embeddedTest('a second process is refused the folder', async () => {
  const { openDatabase } = await built('platform/database/index')
  await expect(openDatabase(opened.options, opened.log)).rejects.toThrow('another Swath server is using it')
})

embeddedTest('a crash inside GEOS fails its transaction, and the database recovers', async () => {
  const bowTie = 'POLYGON((0 0, 2 2, 2 0, 0 2, 0 0))'
  const attempt = opened.database.db.transaction(async (tx) => {
    await tx.execute(sql`insert into notes values (2, 0)`)
    await tx.execute(sql`select st_union(${bowTie}::geometry, st_translate(${bowTie}::geometry, 0.5, 0.1))`)
  })
  await expect(attempt).rejects.toThrow()
  expect(await query('select id from notes')).toEqual([{ id: 1 }])
})

embeddedTest('a query that exceeds the time limit is cancelled, and no commit is lost', async () => {
  await query('insert into notes values (3, 0)')
  const realTimeout = setTimeout
  const spy = vi
    .spyOn(globalThis, 'setTimeout')
    .mockImplementation((run, ms) => realTimeout(run, ms === 20_000 ? 100 : ms))
  const endless = opened.database.queryWithTimeout(
    sql`select count(*) from generate_series(1, 1e5) a, generate_series(1, 1e5) b`,
  )
  await expect(endless).rejects.toThrow('exceeded the time limit')
  spy.mockRestore()
  expect(await query('select id from notes where id = 3')).toEqual([{ id: 3 }])
})

embeddedTest('a table that changed is analysed', async () => {
  const { vacuum } = await built('platform/database/index')
  await query('insert into notes select generate_series(10, 5009)')
  await vacuum(opened.database)
  const [{ reltuples }] = await query(`select reltuples from pg_class where relname = 'notes'`)
  expect(reltuples).toBeGreaterThanOrEqual(5000)
})
