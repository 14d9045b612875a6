import { afterAll, expect, test } from 'vitest'
import { BYOC } from '../../support/byoc.js'
import { serve } from '../../support/loopback.js'
import { deployment, until } from '../../support/server.js'
import { ok } from '../../support/stac.js'
import { geotiff } from '../../support/tiff.js'

const FILE = geotiff()

/** An S3 server that has the same small file under every .tif key, and misbehaves as the key asks. */
const s3 = { stalled: true, tries: new Map() }
const listener = await serve((request, response) => {
  if (!/\.tif(\?|$)/.test(request.url)) return response.writeHead(404).end()
  const [name] = request.url.split('/').at(-1).split('.')
  const tries = (s3.tries.get(name) ?? 0) + 1
  s3.tries.set(name, tries)
  if (name.startsWith('stalled') && s3.stalled) return
  if (name === 'busy' && tries < 3) return response.writeHead(503).end()
  // More failures than one read retries, so the job itself is retried.
  if (name === 'down' && tries < 6) return response.writeHead(500).end()
  const range = `bytes 0-${FILE.length - 1}/${FILE.length}`
  response.writeHead(206, { etag: '"1"', 'content-range': range, 'content-length': FILE.length })
  if (name === 'cut' && tries < 3) response.write(FILE.subarray(0, 100), () => response.destroy())
  else response.end(FILE)
})
const place = await deployment()
afterAll(async () => {
  await place.close()
  listener.close()
})

test('neither kill -9 nor storage errors lose a tile or leave one stuck', async () => {
  const flags = ['--bucket', 'tiles=s3://tiles', '--s3-endpoint', listener.url]
  let server = await place.serve(flags, { quiet: true })
  const { id } = ok(await server.admin.post(BYOC, { name: 'x', s3Bucket: 'tiles' })).data
  const add = (names) =>
    server.admin.post(`${BYOC}/${id}/bulkTiles`, { tiles: names.map((name) => ({ path: `${name}.tif` })) })
  const count = async (status) =>
    ok(await server.admin.get(`${BYOC}/${id}/tiles?status=${status}&count=1000`)).data.length
  const numbered = (name, length) => Array.from({ length }, (_, i) => `${name}${i}`)

  ok(await add([...numbered('quick', 20), ...numbered('stalled', 20)]))
  await until(async () => (await count('INGESTED')) === 20 && (await count('INGESTING')) === 20)
  ok(await add(numbered('late', 200)))
  await server.stop('SIGKILL')

  s3.stalled = false
  server = await place.serve(flags, { quiet: true })
  ok(await add(['busy', 'down', 'cut']))
  await until(async () => (await count('INGESTED')) + (await count('FAILED')) === 243)
  expect(await count('FAILED')).toBe(0)
  expect(ok(await server.admin.get(`/stac/collections/byoc-${id}/items?limit=1000`)).features).toHaveLength(
    243,
  )
  expect(['busy', 'down', 'cut', 'quick0'].map((name) => s3.tries.get(name))).toEqual([3, 6, 3, 1])
})
