// The two chunk indexes that are arrays. Both give the fields of one element, or undefined if it was never written.
import type { Fields, Hdf5File } from './file.js'

const CHECKSUM = 4

/** The bits of a byte count from the highest. */
const isSet = (bitmap: Buffer, bit: number) => Boolean(bitmap[Math.floor(bit / 8)]! & (128 >> (bit % 8)))

/** Elements one after another. Where there are many, they are in pages that follow the block's own fields. */
interface Block {
  address: number
  signature: string
  /** The bytes before the elements. */
  prefix: number
  count: number
  pageLength: number
  elementSize: number
}

async function elementIn(file: Hdf5File, block: Block, index: number): Promise<Fields> {
  const { address, signature, prefix, count, pageLength, elementSize } = block
  const pick = (fields: Fields, skip: number) => file.fields(fields.skip(skip).bytes(elementSize))
  if (count <= pageLength) {
    const fields = await file.readChecked(address, prefix + count * elementSize, signature)
    return pick(fields, prefix - signature.length + index * elementSize)
  }
  const page = Math.floor(index / pageLength)
  const start = address + prefix + CHECKSUM + page * (pageLength * elementSize + CHECKSUM)
  const length = Math.min(pageLength, count - page * pageLength)
  return pick(await file.readChecked(start, length * elementSize), (index % pageLength) * elementSize)
}

/** For a dataset without unlimited dimensions. */
export async function fixedArrayElement(
  file: Hdf5File,
  at: number,
  index: number,
): Promise<Fields | undefined> {
  const { addressSize, lengthSize } = file.superblock
  const head = (await file.readChecked(at, 8 + lengthSize + addressSize, 'FAHD')).skip(2)
  const [elementSize, pageLength, count] = [head.uint(1), 2 ** head.uint(1), head.length()]
  const address = head.optionalAddress()
  if (index >= count) throw file.damaged(`the chunk index at byte ${at} is too short`)
  if (address === undefined) return undefined
  const bitmapSize = count > pageLength ? Math.ceil(count / pageLength / 8) : 0
  const prefix = 6 + addressSize + bitmapSize
  if (bitmapSize > 0) {
    const bitmap = (await file.readChecked(address, prefix, 'FADB')).skip(2 + addressSize).bytes(bitmapSize)
    if (!isSet(bitmap, Math.floor(index / pageLength))) return undefined
  }
  return elementIn(file, { address, signature: 'FADB', prefix, count, pageLength, elementSize }, index)
}

/**
 * For a dataset with one unlimited dimension. The first elements are in the index block. The others are in data
 * blocks, which form ever larger super blocks. The index block points directly to the data blocks of the first few.
 */
export async function extensibleArrayElement(
  file: Hdf5File,
  at: number,
  index: number,
): Promise<Fields | undefined> {
  const { addressSize, lengthSize } = file.superblock
  const head = (await file.readChecked(at, 12 + 6 * lengthSize + addressSize, 'EAHD')).skip(2)
  const [elementSize = 0, bits = 0, inline = 0, minElements = 0, minPointers = 0, pageBits = 0] =
    head.bytes(6)
  const root = head.skip(6 * lengthSize).optionalAddress()
  const directSupers = 2 * Math.log2(minPointers)
  const supers = 1 + bits - Math.log2(minElements)
  if (!Number.isInteger(directSupers) || !Number.isInteger(supers) || supers < directSupers) {
    throw file.damaged(`the chunk index at byte ${at} is invalid`)
  }
  if (root === undefined) return undefined
  const directBlocks = 2 * (minPointers - 1)
  const length = 6 + addressSize * (1 + directBlocks + supers - directSupers) + inline * elementSize
  const rootBlock = (await file.readChecked(root, length, 'EAIB')).skip(2 + addressSize)
  if (index < inline) return file.fields(rootBlock.skip(index * elementSize).bytes(elementSize))
  rootBlock.skip(inline * elementSize)

  let [rest, level, blocksBefore, blocks, count] = [index - inline, 0, 0, 1, minElements]
  while (rest >= blocks * count && level < supers) {
    rest -= blocks * count
    blocksBefore += blocks
    if (level++ % 2 === 0) count *= 2
    else blocks *= 2
  }
  const [block, element] = [Math.floor(rest / count), rest % count]
  const [prefix, pageLength] = [6 + addressSize + Math.ceil(bits / 8), 2 ** pageBits]
  const pointer = level < directSupers ? blocksBefore + block : directBlocks + level - directSupers
  let address = rootBlock.skip(pointer * addressSize).optionalAddress()
  if (address !== undefined && level >= directSupers) {
    const pages = count > pageLength ? count / pageLength : 0
    const bitmapSize = blocks * Math.ceil(pages / 8)
    const fields = await file.readChecked(address, prefix + bitmapSize + blocks * addressSize, 'EASB')
    const bitmap = fields.skip(prefix - 4).bytes(bitmapSize)
    if (pages > 0 && !isSet(bitmap, block * pages + Math.floor(element / pageLength))) return undefined
    address = fields.skip(block * addressSize).optionalAddress()
  }
  if (address === undefined) return undefined
  return elementIn(file, { address, signature: 'EADB', prefix, count, pageLength, elementSize }, element)
}
