// What the indexes of zip and tar files have in common.
import { unreadable } from '../../../errors.js'

export const MAX_MEMBERS = 100_000
const BLOCK = 64 * 1024

export interface Member {
  /** Of its data in a tar file, and of its local header in a zip file. */
  offset: number
  size: number
  /** Absent in a tar file. */
  zip?: { method: number; storedSize: number; crc32: number; encrypted: boolean }
}

/** Reads one version of an archive. The result is short only at its end. */
export type ReadArchive = (offset: number, length: number) => Promise<Buffer>

/** An index is many small records that follow each other, so they are read a block at a time. */
export function buffered(read: ReadArchive): ReadArchive {
  let held: { offset: number; bytes: Buffer } = { offset: 0, bytes: Buffer.alloc(0) }
  return async (offset, length) => {
    if (offset < held.offset || offset + length > held.offset + held.bytes.length)
      held = { offset, bytes: await read(offset, Math.max(length, BLOCK)) }
    return held.bytes.subarray(offset - held.offset, offset - held.offset + length)
  }
}

/** The files of an archive by path. As when it is unpacked, a later file replaces an earlier one of the same path. */
export class Members extends Map<string, Member> {
  add(name: string, member: Member): void {
    const parts = name.split(/[/\\]/)
    if (parts.includes('..') || parts[0] === '' || name.includes('\0'))
      throw unreadable(`the path ${JSON.stringify(name.slice(0, 200))} leaves the archive`)
    this.set(parts.filter((part) => part !== '.' && part !== '').join('/'), member)
  }
}

export const tooManyMembers = () => unreadable(`it has more than the limit of ${MAX_MEMBERS} entries`)
