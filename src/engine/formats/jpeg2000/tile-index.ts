import type { ReadBytes } from '../image-reader.js'
import type { Codestream } from './codestream.js'
import { Damaged, Unsupported } from './errors.js'
import { MARKER } from './markers.js'

export const SOT_BYTES = 12
const MAX_PARTS = 2 ** 20
/** After a tile-part smaller than this, one read of that size probably finds several more. */
const READ_AHEAD = 2048

export interface TilePart {
  offset: number
  length: number
  /** Whether its header says that the tile has no more parts. Writers need not say so. */
  last: boolean
}

/** Parses the SOT marker segment that starts a tile-part. A length of 0 means "up to the end". */
export function parsePartStart(bytes: Buffer, remaining: number) {
  if (bytes.length < SOT_BYTES || bytes.readUInt16BE(0) !== MARKER.SOT)
    throw new Damaged('a tile-part does not start where it should')
  const length = bytes.readUInt32BE(6) || remaining
  if (length < SOT_BYTES || length > remaining) throw new Damaged('a tile-part has an impossible length')
  return { tile: bytes.readUInt16BE(4), length, last: bytes[10]! + 1 === bytes[11] }
}

/**
 * Where the parts of each tile are. Without TLM markers each part only leads to the next, so the index grows as
 * far as requests need. It is cached, and therefore keeps no file.
 */
export class TileIndex {
  readonly byteLength: number
  readonly #parts = new Map<number, TilePart[]>()
  readonly #end: number
  #next: number
  #count = 0
  #readLength = SOT_BYTES
  #reading: Promise<void> | undefined

  constructor({ x, y, data, tileLengths }: Codestream) {
    this.#next = data.start
    this.#end = data.end
    const listed = parseTileLengths(tileLengths)
    // Some writers leave a TLM that does not match the file.
    if (listed.reduce((sum, { length }) => sum + length, 0) === data.end - data.start) {
      for (const { tile, length } of listed) this.#add(tile, length, false)
    }
    this.byteLength = 256 * Math.max(this.#count, x.tileCount * y.tileCount)
  }

  async *partsOf(tile: number, read: ReadBytes): AsyncGenerator<TilePart> {
    for (let i = 0; ; i++) {
      while (!this.#parts.get(tile)?.[i] && this.#next < this.#end) {
        this.#reading ??= this.#findMore(read).finally(() => {
          this.#reading = undefined
        })
        await this.#reading
      }
      const part = this.#parts.get(tile)?.[i]
      if (!part) return
      yield part
    }
  }

  async #findMore(read: ReadBytes): Promise<void> {
    const start = this.#next
    const bytes = await read(start, Math.min(this.#readLength, this.#end - start))
    do {
      const { tile, length, last } = parsePartStart(
        bytes.subarray(this.#next - start),
        this.#end - this.#next,
      )
      this.#add(tile, length, last)
      this.#readLength = length < READ_AHEAD ? READ_AHEAD : SOT_BYTES
    } while (this.#next + SOT_BYTES <= start + bytes.length)
  }

  #add(tile: number, length: number, last: boolean): void {
    if (++this.#count > MAX_PARTS) throw new Unsupported(`more than ${MAX_PARTS} tile-parts`)
    const part = { offset: this.#next, length, last }
    if (!this.#parts.get(tile)?.push(part)) this.#parts.set(tile, [part])
    this.#next += length
  }
}

function parseTileLengths(bodies: Buffer[]): { tile: number; length: number }[] {
  const parts = []
  for (const body of bodies.toSorted((a, b) => a.readUInt8(0) - b.readUInt8(0))) {
    const [tileBytes, lengthBytes] = [(body.readUInt8(1) >> 4) & 3, body.readUInt8(1) & 0x40 ? 4 : 2]
    for (let at = 2; at + tileBytes + lengthBytes <= body.length; at += tileBytes + lengthBytes) {
      if (parts.length > MAX_PARTS) return parts
      const tile: number = tileBytes > 0 ? body.readUIntBE(at, tileBytes) : parts.length
      parts.push({ tile, length: body.readUIntBE(at + tileBytes, lengthBytes) })
    }
  }
  return parts
}
