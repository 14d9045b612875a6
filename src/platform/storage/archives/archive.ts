import { randomUUID } from 'node:crypto'
import { isTransient, messageOf, SwathError, unreadable } from '../../../errors.js'
import type { FileInfo, Source } from '../bucket.js'
import { type Deflated, inflate, MAX_DEFLATED_BYTES, readDeflated } from './deflated.js'
import { buffered, type Member, type Members } from './members.js'
import { readTarIndex } from './tar-index.js'
import { findZipData, readZipIndex } from './zip-index.js'

const [STORED, DEFLATED] = [0, 8]
/** Reads start small, because most want only a header. */
const [FIRST_READ, LARGEST_READ] = [2 ** 16, 2 ** 23]

/** The archive is no longer the one that was indexed. */
export class ArchiveReplaced extends SwathError {
  constructor(key: string) {
    super(503, 'ARCHIVE_REPLACED', `${key} was replaced while it was being read. Try again.`)
  }
}

/** One version of a zip or tar file. */
export class Archive {
  readonly info: FileInfo
  readonly members: Promise<Members>
  readonly #source: Source
  readonly #key: string
  readonly #id = randomUUID()
  readonly #dataOffsets = new Map<Member, number>()

  constructor(source: Source, key: string, info: FileInfo) {
    this.info = info
    this.#source = source
    this.#key = key
    const readIndex = /\.zip$/i.test(key) ? readZipIndex : readTarIndex
    this.members = readIndex(buffered(this.#read), info.size).catch((error) => this.#fail(error))
  }

  async read(name: string, member: Member, start: number, length: number): Promise<Buffer> {
    try {
      const { offset, deflated } = await this.#locate(member)
      if (length === 0) return Buffer.alloc(0)
      return await (deflated ? readDeflated(deflated, start, length) : this.#readAll(offset + start, length))
    } catch (error) {
      return this.#fail(error, name)
    }
  }

  async *stream(name: string, member: Member, start: number, length: number): AsyncGenerator<Buffer> {
    try {
      const { offset, deflated } = await this.#locate(member)
      if (length === 0) return
      if (deflated && length === member.size) yield* inflate(deflated)
      else if (deflated) yield* inParts((at, size) => readDeflated(deflated, at, size), start, length)
      else yield* inParts(this.#readAll, offset + start, length)
    } catch (error) {
      this.#fail(error, name)
    }
  }

  async #locate(member: Member): Promise<{ offset: number; deflated?: Deflated }> {
    const { zip, size } = member
    if (!zip) return member
    if (zip.encrypted) throw unreadable('it is encrypted')
    if (zip.method !== STORED && zip.method !== DEFLATED)
      throw unreadable(`its compression method, ${zip.method}, is not DEFLATE`)
    const offset = this.#dataOffsets.get(member) ?? (await findZipData(this.#read, member))
    this.#dataOffsets.set(member, offset)
    if (zip.method === STORED) return { offset }
    if (size > MAX_DEFLATED_BYTES)
      throw unreadable(`it is deflated, and larger than the limit of ${MAX_DEFLATED_BYTES / 2 ** 30} GiB`)
    const stored = () => inParts(this.#readAll, offset, zip.storedSize)
    return { offset, deflated: { key: `${this.#id} ${offset}`, size, crc32: zip.crc32, stored } }
  }

  readonly #read = async (offset: number, length: number): Promise<Buffer> => {
    const range = await this.#source.read(this.#key, offset, length)
    if (range?.version !== this.info.version) throw new ArchiveReplaced(this.#key)
    return Buffer.from(range.bytes.buffer, range.bytes.byteOffset, range.bytes.length)
  }

  readonly #readAll = async (offset: number, length: number): Promise<Buffer> => {
    if (offset + length > this.info.size) throw unreadable('it is truncated')
    return this.#read(offset, length)
  }

  #fail(error: unknown, name?: string): never {
    if (error instanceof SwathError && (isTransient(error) || error.status === 403)) throw error
    const what = name === undefined ? `The archive ${this.#key}` : `The file ${name} in ${this.#key}`
    const reason = messageOf(error).replace(/\.$/, '')
    throw unreadable(`${what} cannot be read: ${reason}. Download it again, or unpack it.`)
  }
}

async function* inParts(
  read: (offset: number, length: number) => Promise<Buffer>,
  start: number,
  length: number,
) {
  for (let done = 0, size = FIRST_READ; done < length; done += size, size = Math.min(2 * size, LARGEST_READ))
    yield await read(start + done, Math.min(size, length - done))
}
