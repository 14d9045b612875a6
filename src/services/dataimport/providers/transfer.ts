// Brings a provider's files into a consignment's folder.
import { createHash } from 'node:crypto'
import type { ByteSink } from '../../../engine/files.js'
import { unavailable, unreadable } from '../../../errors.js'
import type { ProviderClient } from './client.js'
import type { Consignment } from './provider.js'

/** Connections in a row that may break without bringing a byte. */
const MAX_FRUITLESS = 3
const MAX_FILE_BYTES = 100e9

/** Where a file that the provider named goes. */
export function hrefIn(folder: string, name: string): string {
  const unsafe = (segment: string) => /^\.{0,2}$|[\\\p{Cc}]/u.test(segment)
  if (name.split('/').some(unsafe)) throw unreadable(`The provider named a file ${JSON.stringify(name)}.`)
  return folder + name
}

export interface Download {
  url: string
  href: string
  sha256?: string | undefined
}

/** A file is stored whole or not at all, so one that is there already is left alone. */
export async function fetchFile(
  client: ProviderClient,
  { store, signal }: Consignment,
  { url, href, sha256 }: Download,
): Promise<void> {
  if (await store.stat(href)) return
  await store.write(href, async (sink) => {
    const hash = createHash('sha256')
    await pump(client, url, signal, (bytes) => {
      hash.update(bytes)
      return sink(bytes)
    })
    if (sha256 && hash.digest('hex') !== sha256.toLowerCase()) {
      throw unavailable(`${href.split('/').at(-1)} does not have the checksum that ${client.name} gave.`)
    }
  })
}

/** Takes up a broken download where it stopped. */
async function pump(client: ProviderClient, url: string, signal: AbortSignal, sink: ByteSink): Promise<void> {
  let received = 0
  let version: string | null | undefined
  for (let fruitless = 0; fruitless < MAX_FRUITLESS; ) {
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
    for await (const bytes of partsOf(response, () => (broke = true))) {
      const fresh = bytes.subarray(Math.min(received - position, bytes.length))
      position += bytes.length
      received += fresh.length
      if (received > MAX_FILE_BYTES) throw unreadable(`A file is over the limit of ${MAX_FILE_BYTES} bytes.`)
      if (fresh.length > 0) await sink(fresh)
    }
    if (!broke) return
    signal.throwIfAborted()
    fruitless = received > before ? 0 : fruitless + 1
  }
  throw unavailable(`A download from ${client.name} keeps breaking off.`)
}

/** Tells a fault of the connection from one of whoever takes the parts. */
async function* partsOf({ body }: Response, onBreak: () => void): AsyncGenerator<Uint8Array> {
  try {
    for await (const bytes of body ?? []) yield bytes
  } catch {
    onBreak()
  }
}
