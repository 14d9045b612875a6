import { once } from 'node:events'
import { createServer } from 'node:http'
import { beforeAll, test } from 'vitest'
import {
  processRequest,
  sceneForEachTile,
  submit,
  tilesBox,
  V1,
  V2,
  v1Request,
  v2Request,
} from '../../support/batch.js'
import { collectionOf, script } from '../../support/imagery.js'
import { sharedServer } from '../../support/server.js'

let server
beforeAll(async () => {
  server = await sharedServer()
})

test.concurrent('a tile whose storage keeps failing is retried, then fails with the cause and costs nothing', async ({
  expect,
  onTestFinished,
}) => {
  let requests = 0
  const storage = createServer((_, response) => {
    requests++
    response.writeHead(503).end()
  }).listen(0, '127.0.0.1')
  onTestFinished(() => storage.close())
  await once(storage, 'listening')
  const href = `http://127.0.0.1:${storage.address().port}/A.tif`
  const type = await collectionOf(server, [{ bands: { A: [1] }, bbox: tilesBox(1), assets: { A: { href } } }])

  const job = await submit(server.admin, V1, v1Request(processRequest(type, tilesBox(1))))
  expect(await job.run()).toMatchObject({ status: 'FAILED', tilesFailed: 1, costPU: 0 })
  expect(await job.tiles()).toMatchObject([{ status: 'FAILED', error: expect.stringContaining('A.tif') }])
  // Five attempts at the tile, each of which asks four times.
  expect(requests).toBe(20)
})

test.concurrent('a job whose first hundred tiles all fail is stopped as unhealthy', async ({ expect }) => {
  const type = await sceneForEachTile(server, 1)
  const broken = script(['A'], 'fail()', { more: 'function fail() { throw new Error("no good") }' })
  const request = processRequest(type, [400_000, 4_950_000, 500_000, 5_100_000], broken)
  const job = await submit(server.admin, V2, v2Request(request))
  const stopped = await job.run()
  expect(stopped).toMatchObject({ status: 'STOPPED', stoppedStatusReason: 'UNHEALTHY', tileCount: 150 })
  expect(stopped.error).toMatch(/first 100 tiles failed.*no good/)
  expect(stopped.tilesFailed).toBeLessThan(110)
})
