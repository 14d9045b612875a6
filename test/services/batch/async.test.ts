import { readdirSync } from 'node:fs'
import { beforeAll, expect, test } from 'vitest'
import { at, COPY, localPath, readLocal, unitsLeft } from '../../support/batch.js'
import { collectionOf, readTiff, requestFor, response, script } from '../../support/imagery.js'
import { sharedServer, unique, until } from '../../support/server.js'

const ASYNC = '/api/v1/async/process'

let server
let type
beforeAll(async () => {
  server = await sharedServer()
  type = await collectionOf(server, [{ bands: { A: [5, 6] } }], { settings: { public: true } })
})

const accountWith = (capacity) =>
  server.account({ buckets: ['local'], limits: [{ measure: 'units', capacity, periodSeconds: null }] })

const asyncRequest = (evalscript, output) =>
  requestFor(type, evalscript, { output: { delivery: at(`s3://local/${unique('async')}`), ...output } })

async function run(client, request) {
  const { body } = await client.post(ASYNC, request)
  expect(body).toEqual({ id: expect.any(String), status: 'RUNNING' })
  await until(async () => (await client.get(`${ASYNC}/${body.id}`)).status === 404)
  const folder = `${request.output.delivery.s3.url}/${body.id}`
  return {
    files: readdirSync(localPath(server, folder)).sort(),
    read: (name) => readLocal(server, `${folder}/${name}`),
  }
}

test('the results of a stored script are in the bucket once the request is gone', async () => {
  const account = await accountWith(25)
  const responses = [
    response('default'),
    response('default', 'image/png'),
    response('userdata', 'application/json'),
  ]
  const evalscriptReference = at(await server.put('local', unique('script'), COPY))
  const { files, read } = await run(account, {
    ...asyncRequest(undefined, { responses }),
    evalscriptReference,
  })
  expect(files).toEqual(['default.png', 'default.tif', 'request.json', 'userdata.json'])
  expect([...(await readTiff(read('default.tif'))).samples]).toEqual([5, 6])
  expect([JSON.parse(read('request.json')).costPU, await unitsLeft(account)]).toEqual([10, 15])
})

test.each([
  ['a script that cannot be parsed', 'function (', {}, /Unexpected token/],
  ['a script that throws', script(['A'], 's.no.such'), {}, /such/],
  [
    'a request that costs more than is left',
    COPY,
    { width: 10_000, height: 10_000 },
    /too few processing units/,
  ],
])('%s leaves error.json, no image and no charge', async (_, evalscript, output, message) => {
  const account = await accountWith(25)
  const { files, read } = await run(account, asyncRequest(evalscript, output))
  expect(files).toEqual(['error.json', 'request.json'])
  expect(JSON.parse(read('error.json')).error.message).toMatch(message)
  expect((await account.get(ASYNC)).body.data).toMatchObject([
    { status: 'FAILED', error: expect.stringMatching(message) },
  ])
  expect(await unitsLeft(account)).toBe(25)
})

test('what is wrong from the start is refused at once', async () => {
  const messageOf = async (client, request) => (await client.post(ASYNC, request)).body.error.message
  const missing = { ...asyncRequest(), evalscriptReference: at('s3://local/none.js') }
  expect(await messageOf(server.admin, missing)).toMatch(/no evalscript at/)
  expect(await messageOf(server.admin, asyncRequest())).toMatch(/either evalscript or/)
  expect(await messageOf(await server.account(), asyncRequest(COPY))).toMatch(/not granted/)
  expect(await messageOf(await accountWith(9), asyncRequest(COPY))).toMatch(/too few/)
})
