// HTTP servers on a free loopback port.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { onTestFinished } from 'vitest'

export async function serve(listener) {
  const server = createServer(listener)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const host = `127.0.0.1:${server.address().port}`
  return { host, url: `http://${host}`, close: () => server.close().closeAllConnections() }
}

/** Closes when the current test ends. */
export async function serveForTest(listener) {
  const server = await serve(listener)
  onTestFinished(server.close)
  return server
}

/** Answers with `bodyFor(path)`, but only after `release`, so that whatever reads from it stays unfinished. */
export async function serveHeld(bodyFor) {
  const requests = []
  let release
  const released = new Promise((resolve) => {
    release = resolve
  })
  const server = await serveForTest(async ({ url }, response) => {
    requests.push(url)
    await released
    response.end(bodyFor(url))
  })
  return { ...server, requests, release }
}
