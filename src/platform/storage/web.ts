import { Readable } from 'node:stream'
import type { FileRange } from '../../engine/files.js'
import { unreadable } from '../../errors.js'
import { type HttpRequest, readLimited, statusError } from '../http/client.js'
import { type FileInfo, rangeHeader, type Source, sizeInRange } from './bucket.js'
import type { HostAllowList } from './hosts.js'

const TIMEOUT_MS = 60_000
/** If a server ignores Range, the whole file is downloaded, up to this size. */
const MAX_UNRANGED_BYTES = 64 * 2 ** 20

const versionOf = ({ headers }: Response): string => headers.get('etag') ?? headers.get('last-modified') ?? ''

const noRanges = (url: string) => unreadable(`The server of ${url} does not support range requests.`)

/** Files on allowed HTTP hosts. Keys are URLs. */
export class WebSource implements Source {
  readonly #hosts: HostAllowList

  constructor(hosts: HostAllowList) {
    this.#hosts = hosts
  }

  read(url: string, offset: number, length: number): Promise<FileRange | undefined> {
    return this.#get(url, rangeHeader(offset, length), { timeoutMs: TIMEOUT_MS }, async (response) => {
      const size = sizeInRange(response.headers.get('content-range'))
      const version = versionOf(response)
      const ranged = response.status !== 200
      const bytes = await readLimited(response, ranged ? length + MAX_UNRANGED_BYTES : MAX_UNRANGED_BYTES)
      if (!bytes) throw noRanges(url)
      if (!ranged) return { bytes: bytes.subarray(offset).subarray(0, length), size: bytes.length, version }
      return { bytes: bytes.subarray(0, response.status === 416 ? 0 : length), size: size ?? 0, version }
    })
  }

  /** By GET, since signed URLs often allow nothing else. */
  async stat(url: string): Promise<FileInfo | undefined> {
    const range = await this.read(url, 0, 1)
    return range && { size: range.size, version: range.version, modified: undefined }
  }

  stream(url: string, range?: { start: number; end: number }): Promise<Readable | undefined> {
    return this.#get(url, range && `bytes=${range.start}-${range.end}`, {}, async ({ status, body }) => {
      if (!range || status !== 200) return body ? Readable.fromWeb(body) : undefined
      await body?.cancel()
      throw noRanges(url)
    })
  }

  #get<T>(
    url: string,
    range: string | undefined,
    options: HttpRequest,
    read: (response: Response) => Promise<T>,
  ): Promise<T | undefined> {
    const headers = { 'accept-encoding': 'identity', ...(range && { range }) }
    const request = { ...options, headers, errorPrefix: `Storage failed for ${url}: ` }
    return this.#hosts.client.request(url, request, async (response) => {
      if (response.ok || response.status === 416) return read(response)
      await response.body?.cancel()
      if (response.status === 404) return undefined
      throw statusError(response, `The server of ${url} returned status ${response.status}.`, unreadable)
    })
  }
}
