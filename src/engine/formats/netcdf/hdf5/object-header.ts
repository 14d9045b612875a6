// The messages that describe a group, a dataset or a named type.
import { unreadable } from '../../../../errors.js'
import { Btree2 } from './btree2.js'
import type { Fields, Hdf5File } from './file.js'
import { openFractalHeap } from './fractal-heap.js'

const TYPES = {
  dataspace: 1,
  linkInfo: 2,
  datatype: 3,
  oldFill: 4,
  fill: 5,
  link: 6,
  externalFiles: 7,
  layout: 8,
  filters: 11,
  attribute: 12,
  continuation: 16,
  symbolTable: 17,
  attributeInfo: 21,
}
const SHARED = 2

/** Where links and attributes go once there are many: the message that says so, and the heap id in a record. */
const DENSE = {
  link: { info: 'linkInfo', orderSize: 8, id: [4, 11] },
  attribute: { info: 'attributeInfo', orderSize: 2, id: [0, 8] },
} as const

interface Message {
  type: number
  flags: number
  body: Buffer
}

export const sharedMetadata = ({ source }: Hdf5File) =>
  unreadable(
    `${source.href} has a table of shared metadata, which is not read. Rewrite it with nccopy or h5copy.`,
  )

export class ObjectHeader {
  readonly address: number
  readonly #file: Hdf5File
  readonly #messages: Message[]

  static async read(file: Hdf5File, address: number): Promise<ObjectHeader> {
    const { block, isOld, orderSize } = await readFirstBlock(file, address)
    const messages: Message[] = []
    const blocks = [block]
    for (const fields of blocks) {
      while (fields.remaining >= (isOld ? 8 : 4 + orderSize)) {
        const [type, size, flags] = [fields.uint(isOld ? 2 : 1), fields.uint(2), fields.uint(1)]
        const body = fields.skip(isOld ? 3 : orderSize).bytes(size)
        file.charge(0)
        if (type !== TYPES.continuation) {
          messages.push({ type, flags, body })
          continue
        }
        const next = file.fields(body)
        const [at, length] = [next.address(), next.length()]
        if (length < 8) throw file.damaged(`the object at byte ${address} has an invalid continuation`)
        blocks.push(await (isOld ? file.read(at, length) : file.readChecked(at, length - 4, 'OCHK')))
      }
    }
    return new ObjectHeader(file, address, messages)
  }

  private constructor(file: Hdf5File, address: number, messages: Message[]) {
    this.address = address
    this.#file = file
    this.#messages = messages
  }

  has(type: keyof typeof TYPES): boolean {
    return this.#messages.some((message) => message.type === TYPES[type])
  }

  /** The first message of a type. */
  find(type: keyof typeof TYPES): Fields | undefined {
    const message = this.#messages.find((one) => one.type === TYPES[type])
    return message && this.#fieldsOf(message)
  }

  require(type: keyof typeof TYPES): Fields {
    const fields = this.find(type)
    if (!fields) throw this.#file.damaged(`the object at byte ${this.address} has no ${type}`)
    return fields
  }

  /** A dataset's type may be a named one, such as a NetCDF enumeration. */
  async datatype(): Promise<Fields> {
    const message = this.#messages.find(({ type }) => type === TYPES.datatype)
    return message && message.flags & SHARED
      ? readNamedType(this.#file, this.#file.fields(message.body))
      : this.require('datatype')
  }

  /** Those in the header, and those in its heap. */
  async *all(type: keyof typeof DENSE): AsyncGenerator<Fields> {
    for (const message of this.#messages) if (message.type === TYPES[type]) yield this.#fieldsOf(message)
    const { info, orderSize, id } = DENSE[type]
    const fields = this.find(info)?.skip(1)
    const heap = fields?.skip(fields.uint(1) & 1 ? orderSize : 0).optionalAddress()
    if (!fields || heap === undefined) return
    const objectOf = await openFractalHeap(this.#file, heap)
    for await (const record of (await Btree2.open(this.#file, fields.address())).records()) {
      if (type === 'attribute' && record[8]! & SHARED) throw sharedMetadata(this.#file)
      yield await objectOf(record.subarray(id[0], id[1]))
    }
  }

  #fieldsOf({ flags, body }: Message): Fields {
    if (flags & SHARED) throw sharedMetadata(this.#file)
    return this.#file.fields(body)
  }
}

export async function readNamedType(file: Hdf5File, pointer: Fields): Promise<Fields> {
  const [version, place] = [pointer.uint(1), pointer.uint(1)]
  if (version === 3 && place === 1) throw sharedMetadata(file)
  if (version === 1) pointer.skip(6 + file.superblock.lengthSize)
  return (await ObjectHeader.read(file, pointer.address())).require('datatype')
}

async function readFirstBlock(file: Hdf5File, address: number) {
  const { buffer } = await file.read(address, 12)
  if (buffer[0] === 1) {
    return { block: await file.read(address + 16, buffer.readUInt32LE(8)), isOld: true, orderSize: 0 }
  }
  const flags = (await file.read(address, 6, 'OHDR')).skip(1).uint(1)
  const sizeAt = 6 + (flags & 32 ? 16 : 0) + (flags & 16 ? 4 : 0)
  const sizeSize = 1 << (flags & 3)
  const size = (await file.read(address + sizeAt, sizeSize)).uint(sizeSize)
  const block = (await file.readChecked(address, sizeAt + sizeSize + size)).skip(sizeAt + sizeSize)
  return { block, isOld: false, orderSize: flags & 4 ? 2 : 0 }
}
