import { createReadStream } from 'node:fs'
import { parse, sep } from 'node:path'
import { createInterface } from 'node:readline'
import { Readable } from 'node:stream'
import { printExact } from '../../engine/exact-json.js'
import type { FileEntry, FileRange, StoredFile } from '../../engine/files.js'
import { messageOf, unreadable } from '../../errors.js'
import { FolderBucket } from '../../platform/storage/folder.js'
import { parseHref } from '../../platform/storage/index.js'
import { isLocal, type PageRequest, type SourceFiles } from '../../services/catalog/index.js'
import { type Client, replyOf } from '../client.js'
import { patiently } from './patience.js'

const MAX_REDIRECTS = 10

interface Credentials {
  headers: [string, string][]
  /** Where the headers may be sent, which is not wherever a link or a redirect leads. */
  origins: string[]
}

/** Reads this machine's files, the web, and the server's buckets through the server. */
export class ClientFiles implements SourceFiles {
  readonly #client: Client
  readonly #credentials: Credentials

  constructor(client: Client, credentials: Credentials) {
    this.#client = client
    this.#credentials = credentials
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
    if (!isLocal(location)) return this.request(location, { method: 'GET' })
    return (await this.stat(location)) && createReadStream(location)
  }

  async request(url: string, { method, body }: PageRequest): Promise<Readable | undefined> {
    const headers = {
      accept: 'application/geo+json, application/json, */*;q=0.1',
      ...(body && { 'content-type': 'application/json' }),
    }
    const response = await this.#fetch(url, { method, headers, body: body && printExact(body) })
    return response?.body ? Readable.fromWeb(response.body) : undefined
  }

  async *list(prefix: string, { shallow = false } = {}): AsyncGenerator<FileEntry> {
    const local = onDisk(prefix)
    if (local) {
      for await (const { key, size } of local.disk.list(local.key, shallow))
        yield { href: local.root + key.replaceAll('/', sep), size }
      return
    }
    const { bucket = '', key = '' } = parseHref(prefix) ?? {}
    const query = new URLSearchParams({ prefix: key, shallow: String(shallow) })
    const response = await patiently(() => this.#client.fetch(`${filesPath(bucket)}?${query}`))
    if (!response.ok || !response.body) return replyOf(response)
    for await (const line of createInterface(Readable.fromWeb(response.body))) yield JSON.parse(line)
  }

  async #range(href: string, offset: number, length: number): Promise<FileRange | undefined> {
    const range = offset < 0 ? `bytes=${offset}` : `bytes=${offset}-${offset + Math.max(length, 1) - 1}`
    const response = await this.#fetch(href, { headers: { range } })
    if (!response) return undefined
    const size = Number(response.headers.get('content-range')?.split('/')[1])
    if (Number.isNaN(size)) {
      await response.body?.cancel()
      throw unreadable('Its server does not serve ranges. Download the file first.')
    }
    const bytes = response.status === 416 ? new Uint8Array() : new Uint8Array(await response.arrayBuffer())
    return { bytes: bytes.subarray(0, length), size, version: response.headers.get('etag') ?? '' }
  }

  /** Gives `undefined` for a 404. */
  async #fetch(location: string, init: RequestInit): Promise<Response | undefined> {
    const stored = parseHref(location)
    const path =
      stored && `${filesPath(stored.bucket)}/${stored.key.split('/').map(encodeURIComponent).join('/')}`
    const response = await patiently(() =>
      path ? this.#client.fetch(path, init) : this.#fromWeb(location, init),
    )
    if (response.ok || response.status === 416) return response
    const text = (await response.text()).replace(/\s+/g, ' ').slice(0, 300)
    if (response.status === 404) return undefined
    throw unreadable(`The server answered ${response.status}. ${text}`.trim())
  }

  async #fromWeb(url: string, init: RequestInit, redirects = 0): Promise<Response> {
    const headers = new Headers(init.headers)
    if (this.#credentials.origins.includes(new URL(url).origin)) {
      for (const [name, value] of this.#credentials.headers) headers.set(name, value)
    }
    const response = await fetch(url, { ...init, headers, redirect: 'manual' }).catch((error) => {
      throw unreadable(messageOf(error.cause ?? error))
    })
    const target = response.status >= 300 && response.status < 400 && response.headers.get('location')
    if (!target || redirects === MAX_REDIRECTS) return response
    await response.body?.cancel()
    return this.#fromWeb(new URL(target, url).href, init, redirects + 1)
  }
}

const filesPath = (bucket: string) => `/api/v1/buckets/${encodeURIComponent(bucket)}/files`

function onDisk(location: string): { disk: FolderBucket; root: string; key: string } | undefined {
  if (!isLocal(location)) return undefined
  const { root } = parse(location)
  return { disk: new FolderBucket(root, []), root, key: location.slice(root.length).replaceAll(sep, '/') }
}
