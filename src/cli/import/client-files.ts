import { createReadStream } from 'node:fs'
import { parse, sep } from 'node:path'
import { createInterface } from 'node:readline'
import { Readable } from 'node:stream'
import { printExact } from '../../engine/exact-json.js'
import type { FileEntry, FileRange, StoredFile } from '../../engine/files.js'
import { unreadable } from '../../errors.js'
import { HttpClient, statusError } from '../../platform/http/client.js'
import { etagOf } from '../../platform/http/download.js'
import { rangeHeader } from '../../platform/storage/bucket.js'
import { FolderBucket } from '../../platform/storage/folder.js'
import { type BucketLocation, parseHref, Storage, type Store } from '../../platform/storage/index.js'
import { isLocal, type SourceFiles, type StacRequest } from '../../services/catalog/index.js'
import { type Client, COMMAND_RETRIES, readResponse } from '../commands/client.js'

interface Credentials {
  headers: [string, string][]
  /** The headers are sent only to these origins, even if a link or a redirect points elsewhere. */
  origins: string[]
}

/** Reads this machine's files, the web, and the server's buckets through the server. */
export class ClientFiles implements SourceFiles {
  readonly #client: Client
  readonly #web: HttpClient
  /** The server's buckets that are folders of this machine. */
  #mounted: { names: Set<string>; store: Store } | undefined
  /** Set once the server has listed its buckets. */
  inBucket: SourceFiles['inBucket']

  constructor(client: Client, { headers, origins }: Credentials) {
    this.#client = client
    const credentials = new Map(origins.map((origin) => [origin, headers]))
    this.#web = new HttpClient({ credentials, redirectPosts: true })
  }

  /** These are then read from the disk, which is several times faster than through the server. */
  mount(folders: BucketLocation[]): void {
    const buckets = folders.map((folder) => ({ ...folder, writable: false }))
    const s3 = { endpoint: undefined, region: '' }
    const store = new Storage({ buckets, allowedHosts: [], hiddenFolders: [], s3 }).for('all')
    this.#mounted = { names: new Set(folders.map(({ name }) => name)), store }
  }

  open(href: string): StoredFile {
    const local = onDisk(href)
    return {
      href,
      read: (offset, length) =>
        local ? local.disk.read(local.key, offset, length) : this.#range(href, offset, length),
    }
  }

  async stat(location: string): Promise<{ size: number; modified: Date | undefined } | undefined> {
    const local = onDisk(location)
    if (local) return local.disk.stat(local.key)
    const response = await this.#fetch(location, { method: 'HEAD' })
    const modified = Date.parse(response?.headers.get('last-modified') ?? '')
    const size = Number(response?.headers.get('content-length'))
    return response && { size, modified: Number.isNaN(modified) ? undefined : new Date(modified) }
  }

  async stream(location: string): Promise<Readable | undefined> {
    if (!isLocal(location)) return this.request({ href: location })
    return (await this.stat(location)) && createReadStream(location)
  }

  async request({ href, method, body }: StacRequest): Promise<Readable | undefined> {
    const headers = {
      accept: 'application/geo+json, application/json, */*;q=0.1',
      ...(body && { 'content-type': 'application/json' }),
    }
    const response = await this.#fetch(href, { method, headers, body: body && printExact(body) })
    return response?.body ? Readable.fromWeb(response.body) : undefined
  }

  async *list(prefix: string, { shallow = false } = {}): AsyncGenerator<FileEntry> {
    const local = onDisk(prefix)
    if (local) {
      for await (const { key, size } of local.disk.list(local.key, shallow))
        yield { href: local.root + key.replaceAll('/', sep), size }
      return
    }
    const store = this.#storeOf(prefix)
    if (store) return yield* store.list(prefix, { shallow })
    const { bucket = '', key = '' } = parseHref(prefix) ?? {}
    const query = new URLSearchParams({ prefix: key, shallow: String(shallow) })
    const response = await this.#client.fetch(`${filesPath(bucket)}?${query}`)
    if (!response.ok || !response.body) return readResponse(response)
    for await (const line of createInterface(Readable.fromWeb(response.body))) yield JSON.parse(line)
  }

  async #range(href: string, offset: number, length: number): Promise<FileRange | undefined> {
    const store = this.#storeOf(href)
    if (store) {
      const range = await store.open(href).read(offset, length)
      // As the server gives it, so that an item does not depend on how its files were read.
      return range && { ...range, version: etagOf(range.version) }
    }
    const response = await this.#fetch(href, { headers: { range: rangeHeader(offset, length) } })
    if (!response) return undefined
    const size = Number(response.headers.get('content-range')?.split('/')[1])
    if (Number.isNaN(size)) {
      await response.body?.cancel()
      throw unreadable('The server does not support range requests. Download the file first.')
    }
    const bytes = response.status === 416 ? new Uint8Array() : new Uint8Array(await response.arrayBuffer())
    return { bytes: bytes.subarray(0, length), size, version: response.headers.get('etag') ?? '' }
  }

  #storeOf(href: string): Store | undefined {
    return this.#mounted?.names.has(parseHref(href)?.bucket ?? '') ? this.#mounted.store : undefined
  }

  /** Returns `undefined` for a 404. */
  async #fetch(location: string, init: RequestInit): Promise<Response | undefined> {
    const stored = parseHref(location)
    if (!stored) return this.#web.request(location, { ...init, ...COMMAND_RETRIES }, checkStatus)
    const key = stored.key.split('/').map(encodeURIComponent).join('/')
    return checkStatus(await this.#client.fetch(`${filesPath(stored.bucket)}/${key}`, init))
  }
}

async function checkStatus(response: Response): Promise<Response | undefined> {
  if (response.ok || response.status === 416) return response
  const text = (await response.text()).replace(/\s+/g, ' ').slice(0, 300)
  if (response.status === 404) return undefined
  throw statusError(response, `The server returned status ${response.status}. ${text}`.trim(), unreadable)
}

const filesPath = (bucket: string) => `/api/v1/buckets/${encodeURIComponent(bucket)}/files`

function onDisk(location: string): { disk: FolderBucket; root: string; key: string } | undefined {
  if (!isLocal(location)) return undefined
  const { root } = parse(location)
  return { disk: new FolderBucket(root, []), root, key: location.slice(root.length).replaceAll(sep, '/') }
}
