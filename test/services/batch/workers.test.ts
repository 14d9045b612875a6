import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import pg from 'pg'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import {
  localPath,
  middleOf,
  processRequest,
  readLocal,
  sceneForEachTile,
  submit,
  tilesBox,
  unitsLeft,
  V1,
  v1Request,
} from '../../support/batch.js'
import { script } from '../../support/imagery.js'
import { serveHeld } from '../../support/loopback.js'
import { POSTGRES_URL, temporaryFolder } from '../../support/processes.js'
import { deployment, until } from '../../support/server.js'
import { ok } from '../../support/stac.js'

describe.runIf(POSTGRES_URL)('workers on PostgreSQL', () => {
  const folder = temporaryFolder()
  const flags = ['--bucket', `local=${folder}`, '--threads', '1', '--allow-host', '127.0.0.1']
  let site
  let server
  let type

  function put(bucket, key, bytes) {
    const href = `s3://${bucket}/${key}`
    mkdirSync(dirname(localPath({ folder }, href)), { recursive: true })
    writeFileSync(localPath({ folder }, href), bytes)
    return href
  }

  beforeAll(async () => {
    site = await deployment()
    server = { ...(await site.serve([...flags, '--no-worker'])), folder, put }
    type = await sceneForEachTile(server, 12, { settings: { public: true } })
  })
  afterAll(() => site.close())

  /** Puts scenes behind a web server that answers only once it is released, so that their tiles stay under way. */
  async function holdScenes(...scenes) {
    const { url, release } = await serveHeld((path) => readFileSync(join(folder, type, path)))
    for (const i of scenes) {
      const href = `${url}/${i}/A.tif`
      ok(await server.admin.patch(`/stac/collections/${type}/items/scene-${i}`, { assets: { A: { href } } }))
    }
    return release
  }

  test('one of two is killed in mid-job, and every tile is right and charged once', async () => {
    const release = await holdScenes(4, 5, 6, 7)
    const [doomed] = await Promise.all([site.worker(flags), site.worker(flags)])
    const account = await server.account({
      buckets: ['local'],
      limits: [{ measure: 'units', capacity: 1000, periodSeconds: null }],
    })
    // Eight inputs lift the cost over the minimum, which would hide a second charge.
    const inputs = Array.from({ length: 8 }, (_, i) => ({ datasource: `input${i}`, bands: ['A'] }))
    const request = processRequest(type, tilesBox(12), script(inputs, '[s.input7[0].A]'))
    request.input.data = inputs.map(({ datasource }) => ({ type, id: datasource }))
    const cost = (12 * (500 ** 2 / 512 ** 2) * (8 / 3) * 8 * 2) / 3
    const job = await submit(
      account,
      V1,
      v1Request(request, { defaultTilePath: 's3://local/out/<tileName>.tif' }),
    )
    await job.act('start')

    // Each worker takes two tiles at a time, so with four held the doomed one has some.
    await until(async () => (await job.get()).tilesProcessed === 4)
    await until(async () => (await job.tiles('status=PROCESSING')).length === 4)
    await doomed.stop('SIGKILL')
    release()
    const done = await job.rested()
    expect(done).toMatchObject({ status: 'DONE', tilesProcessed: 12, tilesFailed: 0 })
    for (const [i, { name }] of (await job.tiles()).entries()) {
      expect(await middleOf(readLocal(server, `s3://local/out/${name}.tif`))).toBe(i + 1)
    }
    const { data: days } = (await account.get('/api/v1/account/usage')).body
    const used = days.reduce((sum, { units }) => sum + units, 0)
    for (const units of [done.costPU, 1000 - (await unitsLeft(account)), used])
      expect(units).toBeCloseTo(cost, 3)
  })

  test('stale requests are deleted', async () => {
    const request = v1Request(processRequest(type, tilesBox(1)))
    const [stale, recent] = [await submit(server.admin, V1, request), await submit(server.admin, V1, request)]
    const database = new pg.Client(site.databaseUrl)
    await database.connect()
    const age = ({ id }, days) =>
      database.query('update batch_jobs set updated = now() - make_interval(days => $2) where id = $1', [
        id,
        days,
      ])
    await age(stale, 8)
    await age(recent, 6)
    await database.end()

    await site.worker(flags)
    await until(async () => (await server.admin.get(stale.path)).status === 404)
    expect((await recent.get()).status).toBe('CREATED')
  })
})
