// Fractal heaps, which hold the links or attributes of an object that has more than a few.
import { unreadable } from '../../../../errors.js'
import { Btree2 } from './btree2.js'
import { bytesFor, type Fields, type Hdf5File } from './file.js'

const ID_TYPES = { managed: 0, huge: 1, tiny: 2 }

/** Returns a function from an id to its object. */
export async function openFractalHeap(
  file: Hdf5File,
  address: number,
): Promise<(id: Buffer) => Promise<Fields>> {
  const { addressSize, lengthSize } = file.superblock
  if ((await file.read(address, 9, 'FRHP')).skip(3).uint(2) > 0) {
    throw unreadable(
      `${file.source.href} has compressed metadata, which is not read. Rewrite it with h5repack.`,
    )
  }
  const head = (await file.readChecked(address, 22 + 12 * lengthSize + 3 * addressSize, 'FRHP')).skip(5)
  const [flags, maxManaged] = [head.uint(1), head.uint(4)]
  const hugeTree = head.skip(lengthSize).optionalAddress()
  const width = head.skip(9 * lengthSize + addressSize).uint(2)
  const [startSize, maxDirect, offsetSize] = [head.length(), head.length(), Math.ceil(head.uint(2) / 8)]
  const [root, rootRows] = [head.skip(2).optionalAddress(), head.uint(2)]
  const sizeSize = Math.min(Math.ceil(Math.log2(maxDirect) / 8), bytesFor(maxManaged))
  const prefix = 5 + addressSize + offsetSize
  const invalid = () => file.damaged(`the heap at byte ${address} is invalid`)
  if (width === 0 || startSize === 0 || startSize > maxDirect) throw invalid()
  const blocks = new Map<number, Buffer>()

  async function directBlock(at: number, size: number): Promise<Buffer> {
    const known = blocks.get(at)
    if (known) return known
    const block = await file.read(at, size, 'FHDB')
    if (flags & 2) {
      const checksum = block.skip(prefix - 4).uint(4)
      file.verify(Buffer.from(block.buffer).fill(0, prefix, prefix + 4), checksum, at)
    }
    blocks.set(at, block.buffer)
    return block.buffer
  }

  /** Blocks form rows of `width`. From the third row on, each row's blocks are twice as large as the last's. */
  async function managed(heapOffset: number, length: number): Promise<Buffer> {
    if (root === undefined) throw invalid()
    let [at, offset, size, indirect] = [root, heapOffset, startSize, rootRows > 0]
    while (indirect) {
      let row = 0
      for (size = startSize; offset >= width * size; size *= row++ > 0 ? 2 : 1) offset -= width * size
      const entry = row * width + Math.floor(offset / size)
      at = (await file.read(at, prefix + (entry + 1) * addressSize, 'FHIB'))
        .skip(prefix - 4 + entry * addressSize)
        .address()
      offset %= size
      indirect = size > maxDirect
    }
    file.charge(length)
    return file
      .fields(await directBlock(at, size))
      .skip(offset)
      .bytes(length)
  }

  async function huge(key: number): Promise<Fields> {
    const tree = hugeTree === undefined ? undefined : await Btree2.open(file, hugeTree)
    const keyOf = (record: Buffer) =>
      file
        .fields(record)
        .skip(addressSize + lengthSize)
        .length()
    const record = await tree?.find((one) => keyOf(one) - key)
    if (!record) throw invalid()
    const place = file.fields(record)
    return file.read(place.address(), place.length())
  }

  return async (bytes) => {
    const id = file.fields(bytes)
    const first = id.uint(1)
    const type = first >> 4
    if (type === ID_TYPES.managed) return file.fields(await managed(id.uint(offsetSize), id.uint(sizeSize)))
    if (type === ID_TYPES.tiny) return file.fields(id.bytes((first & 15) + 1))
    if (type !== ID_TYPES.huge) throw invalid()
    return id.remaining >= addressSize + lengthSize
      ? file.read(id.address(), id.length())
      : huge(id.uint(Math.min(id.remaining, lengthSize)))
  }
}
