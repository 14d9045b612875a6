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
import { serve } from '../../support/loopback.js'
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
  const storage = await serve((_, response) => {
    requests++
    response.writeHead(503).end()
  })
  onTestFinished(storage.close)
  const href = `${storage.url}/A.tif`
  const type = await collectionOf(server, [{ bands: { A: [1] }, bbox: tilesBox(1), assets: { A: { href } } }])

  const job = await submit(server.admin, V1, v1Request(processRequest(type, tilesBox(1))))
  expect(await job.run()).toMatchObject({ status: 'FAILED', tilesFailed: 1, costPU: 0 })
  expect(await job.tiles()).toMatchObject([{ status: 'FAILED', error: expect.stringContaining('A.tif') }])
  // The shared server makes three attempts at the tile, each of which asks five times.
  expect(requests).toBe(15)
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
