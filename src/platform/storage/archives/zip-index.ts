import { promisify } from 'node:util'
import yauzl, { type Entry, type Options, type ZipFile } from 'yauzl'
import { unreadable } from '../../../errors.js'
import { entriesOf, isSymbolicLink } from '../../archive/unzip.js'
import { MAX_MEMBERS, type Member, Members, type ReadArchive, tooManyMembers } from './members.js'

const LOCAL_HEADER = { signature: 0x04034b50, length: 30 }

class RangeReader extends yauzl.RandomAccessReader {
  readonly #read: ReadArchive

  constructor(read: ReadArchive) {
    super()
    this.#read = read
  }

  override read(
    buffer: Buffer,
    offset: number,
    length: number,
    position: number,
    done: (error: Error | null, bytesRead?: number) => void,
  ): void {
    this.#read(position, length).then((bytes) => done(null, bytes.copy(buffer, offset)), done)
  }
}

function memberOf(entry: Entry): Member {
  const { compressionMethod: method, compressedSize: storedSize, crc32 } = entry
  const zip = { method, storedSize, crc32, encrypted: entry.isEncrypted() }
  return { offset: entry.relativeOffsetOfLocalHeader, size: entry.uncompressedSize, zip }
}

/** Links are left out. */
export async function readZipIndex(read: ReadArchive, archiveSize: number): Promise<Members> {
  const open = promisify<RangeReader, number, Options, ZipFile>(yauzl.fromRandomAccessReader)
  const zip = await open(new RangeReader(read), archiveSize, { lazyEntries: true })
  if (zip.entryCount > MAX_MEMBERS) throw tooManyMembers()
  const members = new Members()
  for (const entry of await entriesOf(zip)) {
    if (!entry.fileName.endsWith('/') && !isSymbolicLink(entry)) members.add(entry.fileName, memberOf(entry))
  }
  return members
}

/** A local header has a length of its own, which the index does not give. */
export async function findZipData(read: ReadArchive, { offset }: Member): Promise<number> {
  const header = await read(offset, LOCAL_HEADER.length)
  if (header.length < LOCAL_HEADER.length || header.readUInt32LE(0) !== LOCAL_HEADER.signature)
    throw unreadable(`there is no file header at byte ${offset}`)
  return offset + LOCAL_HEADER.length + header.readUInt16LE(26) + header.readUInt16LE(28)
}
