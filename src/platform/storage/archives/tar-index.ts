import { unreadable } from '../../../errors.js'
import { MAX_MEMBERS, Members, type ReadArchive, tooManyMembers } from './members.js'

const RECORD = 512
const MAX_EXTENSION_BYTES = 64 * 1024
const REGULAR_FILE = ['0', '\0', '7']

const textAt = (header: Buffer, start: number, length: number) =>
  header.toString('utf8', start, start + length).replace(/\0.*/s, '')

const octalAt = (header: Buffer, start: number, length: number) =>
  Number.parseInt(textAt(header, start, length).trim() || '0', 8)

/** GNU tar writes sizes from 8 GiB on in binary. */
const sizeIn = (header: Buffer) =>
  header[124] === 0x80 ? header.readUIntBE(130, 6) : octalAt(header, 124, 12)

/** The checksum is computed with its own field set to spaces. */
const isHeader = (header: Buffer) =>
  header.reduce((sum, byte, i) => sum + (i >= 148 && i < 156 ? 32 : byte), 0) === octalAt(header, 148, 8)

function nameIn(header: Buffer): string {
  const folder = header.toString('latin1', 257, 263) === 'ustar\0' ? textAt(header, 345, 155) : ''
  return folder ? `${folder}/${textAt(header, 0, 100)}` : textAt(header, 0, 100)
}

/** Reads POSIX, pax and GNU archives. Links and devices are left out. */
export async function readTarIndex(read: ReadArchive, archiveSize: number): Promise<Members> {
  const members = new Members()
  /** What the extension records say about the next entry. */
  let next: { path?: string | undefined; size?: string | undefined } = {}
  for (let at = 0, count = 0; at < archiveSize; count++) {
    if (count > 2 * MAX_MEMBERS || members.size > MAX_MEMBERS) throw tooManyMembers()
    const header = await read(at, RECORD)
    if (header.length === RECORD && header.every((byte) => byte === 0)) return members
    if (header.length < RECORD || !isHeader(header)) throw unreadable(`there is no tar header at byte ${at}`)
    const type = header.toString('latin1', 156, 157)
    const isExtension = type === 'L' || type === 'x'
    const size = next.size === undefined || isExtension ? sizeIn(header) : Number(next.size)
    const offset = at + RECORD
    if (!(size >= 0 && offset + size <= archiveSize)) break
    at = offset + Math.ceil(size / RECORD) * RECORD
    if (isExtension) {
      if (size > MAX_EXTENSION_BYTES) throw unreadable(`the record at byte ${offset} is too long`)
      const text = (await read(offset, size)).toString()
      const field = (name: string) => new RegExp(`^\\d+ ${name}=(.*)$`, 'm').exec(text)?.[1]
      next = type === 'L' ? { path: text.replace(/\0.*/s, '') } : { path: field('path'), size: field('size') }
      continue
    }
    const name = next.path ?? nameIn(header)
    if (REGULAR_FILE.includes(type) && !name.endsWith('/')) members.add(name, { offset, size })
    next = {}
  }
  throw unreadable('it is truncated')
}
