import { unreadable } from '../../errors.js'
import type { FileRange, StoredFile } from '../files.js'
import { readExisting, replaced } from '../raster/ranges.js'

/** Holds the whole header of a COG the size of a Sentinel-2 tile. */
const FIRST_READ = 16 * 1024
const MAX_READ_AHEAD = 1024 * 1024
const MAX_HEADER_BYTES = 128 * 1024 * 1024

/** Reads the scattered parts of a file's header in few requests, by reading ahead more with each miss. */
export class HeaderSource {
  readonly href: string
  readonly size: number
  readonly version: string
  readonly #file: StoredFile
  readonly #pieces: { offset: number; bytes: Uint8Array }[]
  #readAhead = FIRST_READ
  #used = 0

  static async open(file: StoredFile): Promise<HeaderSource> {
    return new HeaderSource(file, await readExisting(file, 0, FIRST_READ))
  }

  private constructor(file: StoredFile, { bytes, size, version }: FileRange) {
    this.href = file.href
    this.size = size
    this.version = version
    this.#file = file
    this.#pieces = [{ offset: 0, bytes }]
  }

  async view(offset: number, length: number): Promise<DataView> {
    const { buffer, byteOffset } = await this.bytes(offset, length)
    return new DataView(buffer, byteOffset, length)
  }

  async bytes(offset: number, length: number): Promise<Buffer> {
    if (offset + length > this.size) throw truncated(this.href, this.size, offset + length)
    this.#used += length
    if (this.#used > MAX_HEADER_BYTES) {
      throw unreadable(`${this.href} claims a header of more than ${MAX_HEADER_BYTES / 2 ** 20} MiB.`)
    }
    const held = this.#pieces.find(
      (one) => one.offset <= offset && offset + length <= one.offset + one.bytes.length,
    )
    const piece = held ?? (await this.#fetch(offset, length))
    return Buffer.from(piece.bytes.buffer, piece.bytes.byteOffset + offset - piece.offset, length)
  }

  async #fetch(offset: number, length: number) {
    this.#readAhead = Math.min(this.#readAhead * 2, MAX_READ_AHEAD)
    const { bytes, version } = await readExisting(this.#file, offset, length + this.#readAhead)
    if (version !== this.version || bytes.length < length) throw replaced(this.href)
    const piece = { offset, bytes }
    // Headers are read front to back, so old pieces are rarely needed again.
    if (this.#pieces.push(piece) > 16) this.#pieces.splice(1, 1)
    return piece
  }
}

export const truncated = (href: string, size: number, needed: number) =>
  unreadable(
    `${href} is truncated: it has ${size} bytes and its header points to byte ${needed}. Copy it again.`,
  )
