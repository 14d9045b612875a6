// The superblock of an HDF5 file, and the fields whose sizes it sets.
import { unreadable } from '../../../../errors.js'
import { Cursor, damaged } from '../cursor.js'
import type { Source } from '../source.js'
import { hasChecksum } from './checksums.js'

const SIGNATURE = Buffer.from('\x89HDF\r\n\x1a\n', 'latin1')
const MAX_USER_BLOCK = 16 * 1024 * 1024
/** For one group. These also end the loops that a damaged file can hold. */
const MAX_READS = 500_000
const MAX_METADATA_BYTES = 64 * 1024 * 1024

export interface Superblock {
  /** Where it starts. Addresses count from there. */
  base: number
  addressSize: number
  lengthSize: number
  root: number
}

export class Fields extends Cursor {
  readonly #file: Hdf5File

  constructor(file: Hdf5File, bytes: Uint8Array) {
    super(bytes, () => file.damaged('a metadata structure ends too early'))
    this.#file = file
  }

  /** Undefined if all bits are set, which marks something that was never written. */
  optionalAddress(): number | undefined {
    const { addressSize, base } = this.#file.superblock
    const value = this.uint(addressSize)
    return value === 256 ** addressSize - 1 ? undefined : base + value
  }

  address(): number {
    const address = this.optionalAddress()
    if (address === undefined) throw this.#file.damaged('a metadata structure lacks an address')
    return address
  }

  length(): number {
    return this.uint(this.#file.superblock.lengthSize)
  }
}

export class Hdf5File {
  readonly source: Source
  readonly superblock: Superblock
  #reads = 0
  /** The bytes of metadata that were read. */
  used = 0

  /** Each instance has its own limits on metadata, so use one for one task. */
  constructor(source: Source, superblock: Superblock) {
    this.source = source
    this.superblock = superblock
  }

  damaged(why: string): Error {
    return damaged(this.source.href, why)
  }

  fields(bytes: Uint8Array): Fields {
    return new Fields(this, bytes)
  }

  /** Counts towards the limits. */
  charge(length: number): void {
    this.used += length
    if (++this.#reads > MAX_READS || this.used > MAX_METADATA_BYTES) {
      const limit = `${MAX_METADATA_BYTES / 2 ** 20} MiB or ${MAX_READS} pieces`
      throw unreadable(`${this.source.href} has a group with more than ${limit} of metadata.`)
    }
  }

  /** With a signature, the cursor starts after it. */
  async read(address: number, length: number, signature = ''): Promise<Fields> {
    this.charge(length)
    const fields = this.fields(await this.source.metadata(address, length))
    if (fields.bytes(signature.length).toString('latin1') === signature) return fields
    throw this.damaged(`there is no ${signature} structure at byte ${address}`)
  }

  /** For a structure that is followed by its checksum, which `length` does not include. */
  async readChecked(address: number, length: number, signature = ''): Promise<Fields> {
    const { buffer } = await this.read(address, length + 4, signature)
    const body = buffer.subarray(0, length)
    this.verify(body, buffer.readUInt32LE(length), address)
    return this.fields(body).skip(signature.length)
  }

  verify(bytes: Uint8Array, checksum: number, address: number): void {
    if (!hasChecksum(bytes, checksum))
      throw this.damaged(`the metadata at byte ${address} has a wrong checksum`)
  }
}

/** Undefined if it is not an HDF5 file. A user block of 512 bytes, or a doubling of that, may come first. */
export async function findSuperblock(source: Source): Promise<Superblock | undefined> {
  for (let base = 0; base <= MAX_USER_BLOCK && base + 8 <= source.size; base = 2 * base || 512) {
    if (SIGNATURE.equals(await source.metadata(base, 8))) return readSuperblock(source, base)
  }
  return undefined
}

async function readSuperblock(source: Source, base: number): Promise<Superblock> {
  const start = await source.metadata(base, 16)
  const version = start[8]!
  if (version > 3)
    throw unreadable(`${source.href} has HDF5 superblock version ${version}, which is too new.`)
  const [addressSize = 0, lengthSize = 0] = start.subarray(version < 2 ? 13 : 9)
  if (![addressSize, lengthSize].every((size) => [2, 4, 8].includes(size))) {
    throw damaged(source.href, 'its superblock gives an invalid size of addresses')
  }
  const file = new Hdf5File(source, { base, addressSize, lengthSize, root: 0 })
  const fields =
    version < 2
      ? await file.read(base + 24 + 4 * version, 5 * addressSize + lengthSize)
      : (await file.readChecked(base, 12 + 4 * addressSize)).skip(12)
  const statedBase = fields.uint(addressSize)
  source.checkEnd(fields.skip(addressSize).uint(addressSize) - statedBase + base)
  if (version < 2) fields.skip(addressSize + lengthSize)
  return { ...file.superblock, root: fields.address() }
}

/** The bytes that HDF5 uses for counts up to this one. */
export const bytesFor = (most: number): number => Math.floor(Math.log2(Math.max(1, most)) / 8) + 1

export const alignedTo8 = (length: number): number => 8 * Math.ceil(length / 8)
