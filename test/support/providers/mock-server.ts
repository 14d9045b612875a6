// What the provider mocks share: a loopback server, a record of its requests, and injected failures.

import { text } from 'node:stream/consumers'
import proj4 from 'proj4'
import sharp from 'sharp'
import { box, polygon } from '../imagery.js'
import { serve } from '../loopback.js'
import { geotiff } from '../tiff.js'

export const toLonLat = proj4('+proj=utm +zone=33 +datum=WGS84', 'EPSG:4326').forward

/** Every scene is this many 10 m pixels a side, from the corner that all test scenes share. */
export const SIDE = 32
export const FOOTPRINT = polygon(box(SIDE, SIDE), toLonLat)

/** Different for every pixel and band. */
export const valueAt = (x, y, band) => 1 + x + 64 * y + 5000 * band

export function scene({ pixel = 10, ...options } = {}) {
  const [west, , , north] = box(SIDE, SIDE)
  const side = (SIDE * 10) / pixel
  return geotiff({ width: side, height: side, pixel, origin: [west, north], value: valueAt, ...options })
}

export const createImage = (format) =>
  sharp({ create: { width: 1024, height: 512, channels: 3, background: 'teal' } })
    .toFormat(format)
    .toBuffer()

export class HttpError extends Error {
  constructor(status, message) {
    super(message)
    this.status = status
  }
}

export function check(condition, message, status = 400) {
  if (!condition) throw new HttpError(status, message)
}

/**
 * `routes` maps `METHOD /path`, as a regular expression, to a handler that returns JSON or a file's bytes. An
 * injected failure replaces the next response whose request matches it.
 */
export async function startMockServer(routes) {
  const requests = []
  const failures = []

  async function answer(incoming) {
    const { pathname, searchParams } = new URL(incoming.url, url)
    const raw = await text(incoming)
    const json = incoming.headers['content-type'] === 'application/json'
    const line = `${incoming.method} ${pathname}`
    const body = json ? JSON.parse(raw) : Object.fromEntries(new URLSearchParams(raw))
    const request = {
      line,
      body,
      query: Object.fromEntries(searchParams),
      headers: incoming.headers,
      at: Date.now(),
    }
    requests.push(request)
    const index = failures.findIndex(({ pattern }) => pattern.test(line))
    const failure = index < 0 ? {} : failures.splice(index, 1)[0]
    if (failure.status && !failure.afterWork) return { failure }
    for (const [pattern, handle] of Object.entries(routes)) {
      const match = new RegExp(`^${pattern}$`).exec(line)
      if (match) return { failure, result: await handle({ ...request, params: match.slice(1) }) }
    }
    throw new HttpError(404, `No ${line}`)
  }

  const { url, close } = await serve(async (incoming, response) => {
    try {
      const { failure, result } = await answer(incoming)
      if (failure.hangUp) return response.destroy()
      if (failure.status)
        return response.writeHead(failure.status, failure.headers).end('{"message": "Injected"}')
      if (result instanceof Uint8Array) return sendFile(incoming, response, result, failure)
      response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(result))
    } catch (error) {
      response.writeHead(error.status ?? 400).end(JSON.stringify({ message: error.message }))
    }
  })
  return {
    url,
    close,
    seen: (pattern) => requests.filter(({ line }) => pattern.test(line)),
    /** `{status, headers, afterWork}`, `{hangUp}`, or for a file `{cutAt}`, `{ignoreRange}` or `{corrupt}`. */
    inject: (pattern, ...some) => failures.push(...some.map((failure) => ({ pattern, ...failure }))),
    forget: () => requests.splice(0),
  }
}

function sendFile({ headers }, response, file, { cutAt, ignoreRange, corrupt }) {
  const start = ignoreRange ? 0 : Number(/^bytes=(\d+)-$/.exec(headers.range)?.[1] ?? 0)
  const bytes = corrupt ? file.toReversed() : file.subarray(start)
  response.writeHead(start ? 206 : 200, {
    etag: '"1"',
    'content-length': bytes.length,
    ...(start && { 'content-range': `bytes ${start}-${file.length - 1}/${file.length}` }),
  })
  if (cutAt === undefined) return response.end(bytes)
  response.write(bytes.subarray(0, cutAt))
  setTimeout(() => response.destroy(), 100)
}

/** Issues bearer tokens, and requires one that has not been revoked. */
export function tokenIssuer() {
  const valid = new Set()
  return {
    issue() {
      const token = crypto.randomUUID()
      valid.add(`Bearer ${token}`)
      return { access_token: token, expires_in: 3600 }
    },
    revoke: () => valid.clear(),
    guard: (handle) => (request) => {
      check(valid.has(request.headers.authorization), 'Expired token', 401)
      return handle(request)
    },
  }
}
