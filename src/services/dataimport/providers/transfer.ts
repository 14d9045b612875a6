// Downloads a provider's files into a delivery's folder.
import { createHash } from 'node:crypto'
import type { ByteSink } from '../../../engine/files.js'
import { unavailable, unreadable } from '../../../errors.js'
import type { ProviderClient } from './client.js'
import type { DeliveryContext } from './provider.js'

/** How many connections in a row may fail without delivering a byte. */
const MAX_STALLED_ATTEMPTS = 3
const MAX_FILE_BYTES = 100e9

/** The href for a file name from the provider. Throws if the name is unsafe. */
export function hrefIn(folder: string, name: string): string {
  const unsafe = (segment: string) => /^\.{0,2}$|[\\\p{Cc}]/u.test(segment)
  if (name.split('/').some(unsafe))
    throw unreadable(`The provider sent an unsafe file name: ${JSON.stringify(name)}.`)
  return folder + name
}

export interface Download {
  url: string
  href: string
  sha256?: string | undefined
}

/** Writes are atomic, so a file that already exists is complete and is not downloaded again. */
export async function fetchFile(
  client: ProviderClient,
  { store, signal }: DeliveryContext,
  { url, href, sha256 }: Download,
): Promise<void> {
  if (await store.stat(href)) return
  await store.write(href, async (sink) => {
    const hash = createHash('sha256')
    await downloadWithResume(client, url, signal, (bytes) => {
      hash.update(bytes)
      return sink(bytes)
    })
    if (sha256 && hash.digest('hex') !== sha256.toLowerCase()) {
      throw unavailable(`${href.split('/').at(-1)} does not match the checksum from ${client.name}.`)
    }
  })
}

/** Resumes an interrupted download where it stopped. */
async function downloadWithResume(
  client: ProviderClient,
  url: string,
  signal: AbortSignal,
  sink: ByteSink,
): Promise<void> {
  let received = 0
  let version: string | null | undefined
  for (let stalled = 0; stalled < MAX_STALLED_ATTEMPTS; ) {
    const headers = { 'accept-encoding': 'identity', ...(received > 0 && { range: `bytes=${received}-` }) }
    const response = await client.send(url, { headers, signal })
    const before = received
    // A server that ignores the range starts again from the first byte.
    let position = Number(/^bytes (\d+)-/.exec(response.headers.get('content-range') ?? '')?.[1] ?? 0)
    const etag = response.headers.get('etag')
    if (position > received || (received > 0 && etag !== version)) {
      await response.body?.cancel()
      throw unavailable(`A file of ${client.name} changed while it was being downloaded.`)
    }
    version = etag

    let broke = false
    for await (const bytes of readParts(response, () => (broke = true))) {
      const fresh = bytes.subarray(Math.min(received - position, bytes.length))
      position += bytes.length
      received += fresh.length
      if (received > MAX_FILE_BYTES) throw unreadable(`A file is over the limit of ${MAX_FILE_BYTES} bytes.`)
      if (fresh.length > 0) await sink(fresh)
    }
    if (!broke) return
    signal.throwIfAborted()
    stalled = received > before ? 0 : stalled + 1
  }
  throw unavailable(`A download from ${client.name} was interrupted repeatedly.`)
}

/** Separates connection errors from errors in the code that consumes the parts. */
async function* readParts({ body }: Response, onBreak: () => void): AsyncGenerator<Uint8Array> {
  try {
    for await (const bytes of body ?? []) yield bytes
  } catch {
    onBreak()
  }
}
