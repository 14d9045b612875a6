import { Readable } from 'node:stream'
import type { FileRange } from '../../engine/files.js'
import { unreadable } from '../../errors.js'
import { type FileInfo, rangeHeader, type Source, sizeInRange } from './bucket.js'
import type { HostAllowList } from './hosts.js'
import { withRetries } from './retry.js'

const TIMEOUT_MS = 60_000
/** From a server that ignores Range we take a whole file only up to this size. */
const MAX_UNRANGED_BYTES = 64 * 2 ** 20

const versionOf = ({ headers }: Response): string => headers.get('etag') ?? headers.get('last-modified') ?? ''

/** Files on allowed HTTP hosts. Keys are URLs. */
export class WebSource implements Source {
  readonly #hosts: HostAllowList

  constructor(hosts: HostAllowList) {
    this.#hosts = hosts
  }

  read(url: string, offset: number, length: number): Promise<FileRange | undefined> {
    return withRetries(url, async () => {
      const response = await this.#get(url, rangeHeader(offset, length), AbortSignal.timeout(TIMEOUT_MS))
      if (!response) return undefined
      const size = sizeInRange(response.headers.get('content-range'))
      const version = versionOf(response)
      const ranged = response.status !== 200
      const bytes = await bodyOf(response, url, ranged ? length + MAX_UNRANGED_BYTES : MAX_UNRANGED_BYTES)
      if (!ranged) return { bytes: bytes.subarray(offset).subarray(0, length), size: bytes.length, version }
      return { bytes: bytes.subarray(0, response.status === 416 ? 0 : length), size: size ?? 0, version }
    })
  }

  /** By GET, since signed URLs often allow nothing else. */
  async stat(url: string): Promise<FileInfo | undefined> {
    const range = await this.read(url, 0, 1)
    return range && { size: range.size, version: range.version, modified: undefined }
  }

  async stream(url: string, range?: { start: number; end: number }): Promise<Readable | undefined> {
    const response = await withRetries(url, () =>
      this.#get(url, range && `bytes=${range.start}-${range.end}`),
    )
    if (range && response?.status === 200) {
      await response.body?.cancel()
      throw unreadable(`The server of ${url} does not support range requests.`)
    }
    return response?.body ? Readable.fromWeb(response.body) : undefined
  }

  async #get(url: string, range: string | undefined, signal?: AbortSignal): Promise<Response | undefined> {
    const headers = { 'accept-encoding': 'identity', ...(range && { range }) }
    const response = await this.#hosts.fetch(url, { headers, signal })
    const { status } = response
    if (response.ok || status === 416) return response
    await response.body?.cancel()
    if (status === 404) return undefined
    if (status >= 500 || status === 408 || status === 429) throw new Error(`HTTP ${status}`)
    throw unreadable(`The server of ${url} answered ${status}.`)
  }
}

async function bodyOf(response: Response, url: string, maxBytes: number): Promise<Uint8Array> {
  const parts: Uint8Array[] = []
  let total = 0
  for await (const part of response.body ?? []) {
    total += part.length
    if (total > maxBytes) throw unreadable(`The server of ${url} does not support range requests.`)
    parts.push(part)
  }
  return Buffer.concat(parts)
}
