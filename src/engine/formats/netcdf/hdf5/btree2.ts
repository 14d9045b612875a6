// Version 2 B-trees, which index many links or attributes, and chunks along several unlimited dimensions.
import { bytesFor, type Hdf5File } from './file.js'

const MAX_DEPTH = 16
/** A node's signature, version, type and checksum. */
const OVERHEAD = 10

interface Pointer {
  address: number
  count: number
  depth: number
}

export class Btree2 {
  readonly #file: Hdf5File
  readonly #recordSize: number
  readonly #root: Pointer | undefined
  readonly #countSize: number
  /** For each depth, the size of the count of all records in and under such a node. */
  readonly #totalSizes = [0]

  static async open(file: Hdf5File, address: number): Promise<Btree2> {
    const { addressSize, lengthSize } = file.superblock
    const head = (await file.readChecked(address, 18 + addressSize + lengthSize, 'BTHD')).skip(2)
    const [nodeSize, recordSize, depth] = [head.uint(4), head.uint(2), head.uint(2)]
    if (depth > MAX_DEPTH || recordSize === 0) throw file.damaged(`the B-tree at byte ${address} is invalid`)
    const [root, count] = [head.skip(2).optionalAddress(), head.uint(2)]
    return new Btree2(file, nodeSize, recordSize, root === undefined ? root : { address: root, count, depth })
  }

  private constructor(file: Hdf5File, nodeSize: number, recordSize: number, root: Pointer | undefined) {
    this.#file = file
    this.#recordSize = recordSize
    this.#root = root
    let total = Math.floor((nodeSize - OVERHEAD) / recordSize)
    this.#countSize = bytesFor(total)
    for (let depth = 1; depth < (root?.depth ?? 0); depth++) {
      const pointer = this.#pointerSize(depth)
      const most = Math.floor((nodeSize - OVERHEAD - pointer) / (recordSize + pointer))
      total = (most + 1) * total + most
      this.#totalSizes.push(bytesFor(total))
    }
  }

  /** In no particular order. */
  async *records(): AsyncGenerator<Buffer> {
    const pending = this.#root ? [this.#root] : []
    for (let next = pending.pop(); next; next = pending.pop()) {
      const { records, children } = await this.#node(next)
      yield* records
      pending.push(...children)
    }
  }

  /** `compare` is negative for a record before the one that is wanted, and 0 for that one. */
  async find(compare: (record: Buffer) => number): Promise<Buffer | undefined> {
    for (let next = this.#root; next; ) {
      const { records, children } = await this.#node(next)
      const at = records.findIndex((record) => compare(record) >= 0)
      if (at >= 0 && compare(records[at]!) === 0) return records[at]
      next = children.at(at)
    }
    return undefined
  }

  #pointerSize(depth: number): number {
    return this.#file.superblock.addressSize + this.#countSize + this.#totalSizes[depth - 1]!
  }

  async #node({ address, count, depth }: Pointer): Promise<{ records: Buffer[]; children: Pointer[] }> {
    const pointers = depth > 0 ? count + 1 : 0
    const length = 6 + count * this.#recordSize + (pointers && pointers * this.#pointerSize(depth))
    const body = (await this.#file.readChecked(address, length, depth > 0 ? 'BTIN' : 'BTLF')).skip(2)
    const records = Array.from({ length: count }, () => body.bytes(this.#recordSize))
    const children = Array.from({ length: pointers }, () => {
      const child = { address: body.address(), count: body.uint(this.#countSize), depth: depth - 1 }
      body.skip(this.#totalSizes[depth - 1]!)
      return child
    })
    return { records, children }
  }
}
