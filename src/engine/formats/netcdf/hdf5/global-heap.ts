import { toText } from '../cursor.js'
import { alignedTo8, type Fields, type Hdf5File } from './file.js'

/** Holds the values of a variable length, such as strings and the lists of a dataset's dimension scales. */
export class GlobalHeap {
  readonly #file: Hdf5File
  readonly #collections = new Map<number, Promise<Map<number, Buffer>>>()

  constructor(file: Hdf5File) {
    this.#file = file
  }

  /** The value that each of the elements points to. */
  async values(elements: Fields): Promise<Buffer[]> {
    const values: Buffer[] = []
    while (elements.remaining > 0) {
      const [length, address, index] = [elements.uint(4), elements.optionalAddress(), elements.uint(4)]
      const value = length > 0 && address ? (await this.#collection(address)).get(index) : Buffer.alloc(0)
      if (!value) throw this.#file.damaged(`the heap at byte ${address} has no object ${index}`)
      this.#file.charge(value.length)
      values.push(value)
    }
    return values
  }

  async texts(elements: Fields): Promise<string[]> {
    return (await this.values(elements)).map(toText)
  }

  #collection(address: number): Promise<Map<number, Buffer>> {
    const collection = this.#collections.get(address) ?? this.#read(address)
    this.#collections.set(address, collection)
    return collection
  }

  async #read(address: number): Promise<Map<number, Buffer>> {
    const headSize = alignedTo8(8 + this.#file.superblock.lengthSize)
    const size = (await this.#file.read(address, headSize, 'GCOL')).skip(4).length()
    const body = (await this.#file.read(address, size)).skip(headSize)
    const objects = new Map<number, Buffer>()
    while (body.remaining >= headSize) {
      const head = this.#file.fields(body.bytes(headSize))
      const [index, length] = [head.uint(2), head.skip(6).length()]
      // Object 0 is the free space at the end.
      if (index === 0) break
      objects.set(index, body.bytes(alignedTo8(length)).subarray(0, length))
    }
    return objects
  }
}
