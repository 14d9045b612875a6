import { afterAll, beforeAll, expect, test } from 'vitest'
import { collectionOf, errorOf, requestFor, script, valuesOf } from '../../support/imagery.js'
import { swath, temporaryFolder } from '../../support/processes.js'
import { deployment, until } from '../../support/server.js'

const NO_BUBBLEWRAP = ['--bubblewrap', `${temporaryFolder()}/bwrap`]
let site, server, id

beforeAll(async () => {
  site = await deployment()
  const limits = ['--threads', '1', '--script-seconds', '2', '--script-megabytes', '160']
  server = await site.serve([...limits, ...NO_BUBBLEWRAP], { quiet: true })
  id = await collectionOf(server, [])
})
afterAll(() => site.close())

const request = (result, options) => requestFor(id, script(['v'], result), options)
const stillServes = async () => expect(await valuesOf(server.admin, request('[3]'))).toEqual([3, 3])

test('the server reports at start that it has no jail', () => {
  expect(server.output.stdout).toContain('without a jail, because bubblewrap is not installed')
})

test('--require-jail does not start without one', async () => {
  const { code, stderr } = await swath([
    'serve',
    '--data',
    temporaryFolder(),
    '--require-jail',
    ...NO_BUBBLEWRAP,
  ])
  expect([code, stderr]).toEqual([
    1,
    expect.stringContaining('--require-jail is set, but bubblewrap is not installed'),
  ])
})

test.each([
  ['time', '(() => { for (;;); })()', 'timed out'],
  [
    'memory',
    '(() => { for (const kept = []; ; ) kept.push(new Uint8Array(2 ** 24).fill(1)) })()',
    'out of memory',
  ],
  ['memory', '(() => { for (const kept = []; ; ) kept.push(new Array(1e6).fill(0.5)) })()', 'out of memory'],
])('a script over its %s gets a 400, and the server keeps working', async (limit, result, text) => {
  expect(await errorOf(server.admin, request(result))).toMatchObject({
    status: 400,
    message: expect.stringContaining(text),
    errors: { limit },
  })
  await stillServes()
})

test('overload is a 503 with Retry-After, and clients that leave free their slots', async () => {
  // Each would take an hour, but never times out, because it keeps making progress.
  const slow =
    '(() => { for (const end = Date.now() + (Math.random() < 0.2); Date.now() < end; ); return [0] })()'
  const leave = new AbortController()
  const replies = Array.from({ length: 70 }, () =>
    fetch(`${server.url}/api/v1/process`, {
      method: 'POST',
      headers: { authorization: server.admin.authorization },
      body: JSON.stringify(request(slow, { width: 5000, height: 5000 })),
      signal: leave.signal,
    }).catch(() => {}),
  )
  const refused = await Promise.race(replies)
  expect([refused.status, refused.headers.get('retry-after')]).toEqual([503, '2000'])
  leave.abort()
  await until(async () => (await server.admin.post('/api/v1/process', request('[3]'))).status !== 503)
  await stillServes()
})
