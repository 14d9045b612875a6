import { text } from 'node:stream/consumers'
import { describe, expect, test } from 'vitest'
import { unreadable } from '../../src/errors.js'
import { HttpClient, statusError } from '../../src/platform/http/client.js'
import { withRetries } from '../../src/platform/http/retry.js'
import { Storage } from '../../src/platform/storage/index.js'
import { serveForTest } from '../support/loopback.js'
import { S3_CREDENTIALS } from '../support/processes.js'

async function readText(response) {
  if (!response.ok) throw statusError(response, `Status ${response.status}`, unreadable)
  return response.text()
}

const get = (url, request = {}, client = new HttpClient()) => client.request(url, request, readText)

/** Sends the given responses, each `[status, headers, body]`, and then "done". */
async function serveInOrder(...responses) {
  const times = []
  const server = await serveForTest((_, response) => {
    times.push(performance.now())
    const [status, headers, body] = responses.shift() ?? [200, {}, 'done']
    response.writeHead(status, headers).end(body)
  })
  return { ...server, times }
}

describe('retries', () => {
  test.each([408, 429, 500, 503])('status %i is retried', async (status) => {
    const { url, times } = await serveInOrder([status])
    expect([await get(url), times.length]).toEqual(['done', 2])
  })

  test.each([400, 403, 404])('status %i is not retried', async (status) => {
    const { url, times } = await serveInOrder([status])
    await expect(get(url)).rejects.toMatchObject({ status: 400, message: `Status ${status}` })
    expect(times).toHaveLength(1)
  })

  test.each([
    ['seconds', () => '1'],
    ['a date', () => new Date(Date.now() + 2500).toUTCString()],
  ])('Retry-After in %s is the shortest wait', async (_, header) => {
    const { url, times } = await serveInOrder([429, { 'retry-after': header() }])
    expect(await get(url)).toBe('done')
    expect(times[1] - times[0]).toBeGreaterThan(990)
  })

  test('a long Retry-After is passed to the caller', async () => {
    const { url, times } = await serveInOrder([503, { 'retry-after': '3600' }])
    await expect(get(url)).rejects.toMatchObject({ status: 503, retryAfterMs: 3_600_000 })
    expect(times).toHaveLength(1)
  })

  test('nested calls do not multiply the attempts', async () => {
    const { url, times } = await serveInOrder([500], [500], [502])
    const nested = withRetries(() => get(url, { attempts: 3, errorPrefix: 'Failed: ' }))
    await expect(nested).rejects.toMatchObject({ status: 503, message: 'Failed: Status 502' })
    expect(times).toHaveLength(3)
  })

  test('the error names the reason for a failed connection', async () => {
    const { url } = await serveForTest((request) => request.socket.destroy())
    await expect(get(url, { attempts: 2 })).rejects.toThrow(/closed|ECONNRESET/)
  })

  test.each(['a request', 'a wait'])('a signal ends %s, with no further attempt', async (during) => {
    const controller = new AbortController()
    let calls = 0
    const { url } = await serveForTest((_, response) => {
      calls++
      if (during === 'a wait') response.writeHead(429, { 'retry-after': '3000' }).end()
      setTimeout(() => controller.abort(), 100)
    })
    const request = { signal: controller.signal, timeoutMs: 3_600_000, maxWaitMs: 3_600_000 }
    await expect(get(url, request)).rejects.toMatchObject({ name: 'AbortError' })
    expect(calls).toBe(1)
  })
})

describe('S3', () => {
  const error = (status, code, headers = {}) => [status, headers, `<Error><Code>${code}</Code></Error>`]
  async function read({ url }) {
    const buckets = [{ name: 'remote', location: 's3://imagery', writable: true }]
    const s3 = { endpoint: url, region: 'us-east-1' }
    const store = new Storage({ buckets, allowedHosts: [], hiddenFolders: [], s3 }).for('all', S3_CREDENTIALS)
    return Buffer.from((await store.open('s3://remote/file').read(0, 4)).bytes).toString()
  }

  test('RequestTimeout is retried although its status is 400, and SlowDown after its Retry-After', async () => {
    const server = await serveInOrder(
      error(400, 'RequestTimeout'),
      error(503, 'SlowDown', { 'retry-after': '1' }),
    )
    expect(await read(server)).toBe('done')
    expect(server.times[2] - server.times[1]).toBeGreaterThan(990)
  })

  test('another 400 is not retried', async () => {
    const server = await serveInOrder(error(400, 'InvalidArgument'))
    await expect(read(server)).rejects.toThrow('InvalidArgument')
    expect(server.times).toHaveLength(1)
  })
})

describe('redirects', () => {
  const echo = async (request, response) =>
    response.end([request.headers.authorization, request.headers['x-key'], await text(request)].join())
  const redirectTo = (location) => (request, response) =>
    request.url === '/echo' ? echo(request, response) : response.writeHead(307, { location }).end()

  test('credentials follow a redirect only within their origin', async () => {
    const other = await serveForTest(redirectTo('/echo'))
    const [staying, leaving] = [
      await serveForTest(redirectTo('/echo')),
      await serveForTest(redirectTo(other.url)),
    ]
    const credentials = new Map([staying, leaving].map(({ url }) => [url, [['x-key', 'key']]]))
    const send = ({ url }) =>
      get(url, { headers: { authorization: 'token' } }, new HttpClient({ credentials }))
    expect([await send(staying), await send(leaving)]).toEqual(['token,key,', ',,'])
  })

  test('a POST is redirected only if the client allows it', async () => {
    const { url } = await serveForTest(redirectTo('/echo'))
    const request = { method: 'POST', body: 'search' }
    await expect(get(url, request)).rejects.toThrow('Status 307')
    expect(await get(url, request, new HttpClient({ redirectPosts: true }))).toBe(',,search')
  })

  test.each([
    ['a loop', '/', 'redirects more than 10 times'],
    ['another scheme', 'data:,text', 'nor an HTTP URL'],
  ])('%s is rejected', async (_, location, message) => {
    await expect(get((await serveForTest(redirectTo(location))).url)).rejects.toThrow(message)
  })
})
