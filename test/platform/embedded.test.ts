import { sql } from 'drizzle-orm'
import { afterAll, beforeAll, expect, test, vi } from 'vitest'
import { built, openTestDatabase } from '../support/in-process.js'
import { POSTGRES_URL } from '../support/processes.js'

// These are about the embedded database alone, so the run on PostgreSQL does not repeat them.
const embeddedTest = test.skipIf(POSTGRES_URL)
let opened: Awaited<ReturnType<typeof openTestDatabase>>
const query = async (text) => (await opened.database.pool.query(text)).rows
const startTime = () => query('select pg_postmaster_start_time()::text')
const explain = async () => (await built('platform/database/index')).explainDatabaseError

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

embeddedTest('an exception in GEOS fails its transaction, and does not restart the database', async () => {
  const started = await startTime()
  const bowTie = 'POLYGON((0 0, 2 2, 2 0, 0 2, 0 0))'
  const attempt = opened.database.db.transaction(async (tx) => {
    await tx.execute(sql`insert into notes values (2, 0)`)
    await tx.execute(sql`select st_union(${bowTie}::geometry, st_translate(${bowTie}::geometry, 0.5, 0.1))`)
  })
  expect(await attempt.catch(await explain())).toMatchObject({ status: 400 })
  expect(await startTime()).toEqual(started)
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

embeddedTest(
  'a comparison of geometries that is too slow or too large is stopped without a restart',
  async () => {
    const { EmbeddedPostgres } = await built('platform/database/embedded/postgres')
    const connect = vi.spyOn(EmbeddedPostgres.prototype, 'start')
    const started = await startTime()
    // The limit is shortened from 10 s.
    let limit
    const shortened = { get: () => limit && 200, set: (ms) => (limit = ms) }
    Object.defineProperty(connect.mock.contexts[0], 'geometryMs', shortened)
    connect.mockRestore()
    const zigzag = sql`(select st_makeline(st_point(i / 5000.0, i % 2) order by i) from generate_series(0, 5000) i)`
    const oneLongCall = sql`select st_overlaps(${zigzag}, st_flipcoordinates(${zigzag}))`
    const manyRows = sql`select sum(st_x(st_point(a, b))) from generate_series(1, 1e5) a, generate_series(1, 1e5) b`
    for (const slow of [oneLongCall, manyRows]) {
      const error = await opened.database.queryWithTimeout(slow).catch(await explain())
      expect(error).toMatchObject({ status: 400, message: expect.stringContaining('time limit of 10 s') })
    }
    expect(await opened.database.db.execute(oneLongCall).catch(await explain())).toMatchObject({
      status: 400,
    })
    expect(await query('select st_x(st_point(1, 2)) as x')).toEqual([{ x: 1 }])
    expect(await startTime()).toEqual(started)
  },
)

embeddedTest('a connection that is lost while a transaction begins goes back to the pool', async () => {
  const { pool, db } = opened.database
  pool.once('acquire', (client) => client.connection.stream.destroy())
  await expect(db.transaction((tx) => tx.execute(sql`select 1`))).rejects.toThrow()
  expect(await query('select 1 as one')).toEqual([{ one: 1 }])
})
