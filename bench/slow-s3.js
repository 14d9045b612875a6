import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'

/** An S3 endpoint that holds one file under every key, responds with a delay, and counts its requests. */
export async function slowS3(path, delayMs) {
  const file = readFileSync(path)
  const s3 = { requests: 0 }
  const server = createServer(async ({ headers }, response) => {
    s3.requests++
    await sleep(delayMs)
    const [, first = 0, last = file.length] = /bytes=(\d+)-(\d+)/.exec(headers.range) ?? []
    const bytes = file.subarray(Number(first), Number(last) + 1)
    const range = headers.range && {
      'content-range': `bytes ${first}-${Number(first) + bytes.length - 1}/${file.length}`,
    }
    response
      .writeHead(range ? 206 : 200, { ...range, etag: '"1"', 'content-length': bytes.length })
      .end(bytes)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return Object.assign(s3, {
    host: `127.0.0.1:${server.address().port}`,
    close: () => server.close().closeAllConnections(),
  })
}
