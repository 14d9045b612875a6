import pMap from 'p-map'
import { z } from 'zod'
import { unreadable } from '../../../errors.js'
import type { Files } from '../../files.js'
import type { RasterCache } from '../../raster/cache.js'
import { type Attributes, type CfGroup, checkCoordinateSize, unpack } from '../cf/group.js'
import { ChunkReader } from './chunk-reader.js'
import { isArray, nodeOf, parseArray, type ZarrNode } from './metadata.js'
import { loadTexts } from './texts.js'
import { decodeTimes } from './time.js'

const MAX_DOCUMENT_BYTES = 16 * 1024 * 1024
const MAX_DEPTH = 64
const PARALLEL_CHUNKS = 64

/** Strings are matched only so that their contents are skipped. */
const TOKENS = /"[^"\\]*(?:\\.[^"\\]*)*"?|NaN|-?Infinity|[[\]{}]/gs

const jsonObject = z.record(z.string(), z.unknown())
const consolidated = z.object({ metadata: jsonObject })

/** The metadata and coordinates of one Zarr group. What it reads is kept in the cache, under a revision. */
export class ZarrGroup implements CfGroup {
  readonly wording = { container: 'store', crsRemedy: 'give one in "crs"' }
  readonly href: string
  readonly #files: Files
  readonly #cache: RasterCache
  readonly #revision: string | undefined

  constructor(files: Files, cache: RasterCache, href: string, revision?: string) {
    this.href = href.replace(/\/+$/, '')
    this.#files = files
    this.#cache = cache
    this.#revision = revision
  }

  /** A child, or without a name the group itself. Consolidated metadata is not used, as it may be outdated. */
  async node(name?: string): Promise<ZarrNode | undefined> {
    if (name !== undefined && !/^(?!\.\.?$)[^/\\\0]+$/.test(name)) return undefined
    const href = name === undefined ? this.href : `${this.href}/${name}`
    const v3 = await this.#document(`${href}/zarr.json`)
    if (v3) return nodeOf(href, v3, jsonObject.safeParse(v3.attributes).data ?? {})
    const [array, attributes = {}] = await Promise.all([
      this.#document(`${href}/.zarray`),
      this.#document(`${href}/.zattrs`),
    ])
    const metadata = array ?? (await this.#document(`${href}/.zgroup`))
    return metadata && nodeOf(href, metadata, attributes)
  }

  async array(name: string): Promise<ZarrNode | undefined> {
    const node = await this.node(name)
    return node && isArray(node) ? node : undefined
  }

  async attributes(): Promise<Attributes> {
    return (await this.node())?.attributes ?? {}
  }

  coordinate(node: ZarrNode, dimension: number): Promise<ZarrNode | undefined> {
    return this.array(node.dimensions![dimension]!)
  }

  texts(node: ZarrNode, length: number): Promise<string[] | undefined> {
    return loadTexts(this.#files, node, length)
  }

  times(node: ZarrNode, values: Float64Array): number[] {
    return decodeTimes(node, values)
  }

  isFloat32(node: ZarrNode): boolean {
    return parseArray(node).dataType === 'float32'
  }

  /** The names of possible children. Storage that cannot list, such as a web server, needs consolidated metadata. */
  async names(): Promise<string[]> {
    const v3 = (await this.node())?.metadata.consolidated_metadata
    const index = consolidated.safeParse(v3 ?? (await this.#document(`${this.href}/.zmetadata`))).data
    const paths = Object.keys(index?.metadata ?? {})
    if (!index || this.href.startsWith('s3://')) {
      for await (const { href } of this.#files.list(`${this.href}/`, { shallow: true })) {
        if (href.endsWith('/')) paths.push(href.slice(this.href.length + 1))
      }
    }
    return [...new Set(paths.map((path) => path.split('/')[0]!))]
      .filter((name) => !name.startsWith('.'))
      .sort()
  }

  async values(node: ZarrNode): Promise<Float64Array> {
    const array = parseArray(node)
    const [length = 1] = array.shape
    const [perChunk = 1] = array.chunkShape
    const chunks = Math.ceil(length / perChunk)
    if (array.shape.length > 1) throw new Error('it has more than one dimension')
    checkCoordinateSize(length, chunks)
    const reader = new ChunkReader(this.#files, this.#cache, array, this.#revision)
    const values = new Float64Array(length).fill(array.fill ?? 0)
    async function copyChunk(index: number) {
      const samples = await reader.read(array.shape.map(() => index))
      if (samples) values.set(samples.subarray(0, length - index * perChunk), index * perChunk)
    }
    await pMap(Array(chunks).keys(), copyChunk, { concurrency: PARALLEL_CHUNKS })
    return unpack(values, node.attributes)
  }

  async #document(href: string): Promise<Record<string, unknown> | undefined> {
    const file = this.#files.open(href)
    const { json } = await this.#cache.get(JSON.stringify(['document', href, this.#revision]), async () => {
      const range = await file.read(0, MAX_DOCUMENT_BYTES)
      if (range && range.size > MAX_DOCUMENT_BYTES) {
        throw unreadable(`${href} is larger than ${MAX_DOCUMENT_BYTES / 2 ** 20} MiB.`)
      }
      return { json: range && parseDocument(range.bytes, href), byteLength: 4 * (range?.size ?? 0) }
    })
    return json
  }
}

function parseDocument(bytes: Uint8Array, href: string): Record<string, unknown> {
  let depth = 0
  const text = new TextDecoder().decode(bytes).replace(TOKENS, (token) => {
    if (token === '[' || token === '{') depth++
    else if (token === ']' || token === '}') depth--
    // Python writes NaN and Infinity without quotes, which is not valid JSON.
    else if (token[0] !== '"') return `"${token}"`
    if (depth > MAX_DEPTH) throw unreadable(`${href} is nested deeper than ${MAX_DEPTH} levels.`)
    return token
  })
  try {
    return jsonObject.parse(JSON.parse(text))
  } catch {
    throw unreadable(`${href} is not a JSON object in UTF-8.`)
  }
}
