// An HDF4 file can keep its data in other files, which the library opens by any path that the file names.
import { overLimit, Unconvertible } from './unconvertible.js'
import type { ReadBytes } from './workspace.js'

const MAX_DESCRIPTORS = 1_000_000
const MAX_BLOCKS = 100_000
const DESCRIPTOR_BYTES = 12
const EXTERNAL = 2

const damaged = () => new Unconvertible('It is damaged or incomplete.', 'Download it again.')

/** Throws unless all of the file's elements are inside it. */
export async function checkSelfContained(read: ReadBytes): Promise<void> {
  async function readAll(offset: number, length: number): Promise<Buffer> {
    const bytes = await read(offset, length)
    if (bytes.length < length) throw damaged()
    return bytes
  }
  const blocks = new Set<number>()
  let descriptors = 0
  for (let block = 4; block !== 0; ) {
    if (blocks.has(block)) throw damaged()
    const head = await readAll(block, 6)
    const count = head.readUInt16BE(0)
    descriptors += count
    if (blocks.add(block).size > MAX_BLOCKS || descriptors > MAX_DESCRIPTORS)
      throw overLimit(`${MAX_DESCRIPTORS.toLocaleString('en')} HDF4 elements`)
    const list = await readAll(block + 6, count * DESCRIPTOR_BYTES)
    for (let at = 0; at < list.length; at += DESCRIPTOR_BYTES) {
      const isSpecial = list.readUInt16BE(at) >> 14 === 1
      const offset = list.readInt32BE(at + 4)
      if (isSpecial && offset >= 0 && (await readAll(offset, 2)).readUInt16BE(0) === EXTERNAL)
        throw new Unconvertible('It keeps data in other files.', 'Make it one file, with hrepack.')
    }
    block = head.readUInt32BE(2)
  }
}
