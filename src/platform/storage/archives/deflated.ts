// A deflated file can only be read from its start. For reads further in, it is inflated once into a temporary file.
import { randomUUID } from 'node:crypto'
import { type FileHandle, open, unlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { pipeline, Readable } from 'node:stream'
import { crc32, createInflateRaw } from 'node:zlib'
import { LRUCache } from 'lru-cache'
import { messageOf, SwathError, unavailable, unreadable } from '../../../errors.js'

export const MAX_DEFLATED_BYTES = 2 * 2 ** 30
/** Headers and metadata files lie within this, so cataloguing writes no temporary file. */
const START_BYTES = 2 ** 20

export interface Deflated {
  /** The same for all reads of one version of the file. */
  key: string
  size: number
  crc32: number
  stored(): AsyncIterable<Buffer>
}

/** For each thread. The files have no names, so the system removes them even after a crash. */
const copies = new LRUCache<string, Promise<FileHandle>>({
  max: 64,
  maxSize: 2 * MAX_DEFLATED_BYTES,
  ttl: 600_000,
  ttlAutopurge: true,
  updateAgeOnGet: true,
  dispose: (copy) => void copy.then((file) => file.close()).catch(() => {}),
})

/** Copies are written one at a time, so that those under way cannot fill the disk. */
let lastCopy: Promise<unknown> = Promise.resolve()

/** Throws as soon as there are more bytes than the index states, and at the end if they are not the right ones. */
export async function* inflate({ stored, size, crc32: expected }: Deflated): AsyncGenerator<Buffer> {
  const source = Readable.from(stored(), { objectMode: false })
  let [length, checksum] = [0, 0]
  try {
    for await (const bytes of pipeline(source, createInflateRaw({ chunkSize: 65_536 }), () => {})) {
      length += bytes.length
      checksum = crc32(bytes, checksum)
      if (length > size || (length === size && checksum !== expected)) break
      yield bytes
    }
  } catch (error) {
    throw error instanceof SwathError ? error : unreadable(`it cannot be inflated (${messageOf(error)})`)
  }
  if (length !== size || checksum !== expected) throw unreadable('its size or checksum is wrong')
}

export async function readDeflated(file: Deflated, start: number, length: number): Promise<Buffer> {
  if (start + length <= START_BYTES && !copies.has(file.key)) {
    const parts: Buffer[] = []
    let held = 0
    for await (const bytes of inflate(file)) {
      held += bytes.length
      parts.push(bytes)
      if (held >= start + length) break
    }
    return Buffer.concat(parts).subarray(start, start + length)
  }
  let copy = copies.get(file.key)
  if (!copy) {
    copy = lastCopy.then(() => writeCopy(file))
    lastCopy = copy.catch(() => {})
    copies.set(file.key, copy, { size: file.size })
    copy.catch(() => copies.delete(file.key))
  }
  const { buffer, bytesRead } = await (await copy).read(Buffer.allocUnsafeSlow(length), 0, length, start)
  return buffer.subarray(0, bytesRead)
}

async function writeCopy(file: Deflated): Promise<FileHandle> {
  const path = join(tmpdir(), `swath-${randomUUID()}`)
  let copy: FileHandle | undefined
  try {
    copy = await open(path, 'wx+', 0o600)
    await unlink(path)
    for await (const bytes of inflate(file)) await copy.writeFile(bytes)
    return copy
  } catch (error) {
    await copy?.close()
    if (error instanceof SwathError) throw error
    throw unavailable(`Cannot write to the server's temporary folder: ${messageOf(error)}`)
  }
}
