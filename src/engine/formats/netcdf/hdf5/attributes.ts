import { product } from '../../cf/group.js'
import { attributeOf, toSamples, toText } from '../cursor.js'
import type { ElementType, FileAttributes } from '../model.js'
import { alignedTo8, type Fields, type Hdf5File } from './file.js'
import type { GlobalHeap } from './global-heap.js'
import { type ObjectHeader, readNamedType, sharedMetadata } from './object-header.js'
import { parseDataspace, parseDatatype } from './types.js'

/** Longer lists are tables of data, which CF has no use for. */
const MAX_VALUES = 4096

/** Attributes of other types than numbers, text and lists of references are left out. */
export async function readAttributes(
  file: Hdf5File,
  heap: GlobalHeap,
  header: ObjectHeader,
): Promise<FileAttributes> {
  const entries: [string, unknown][] = []
  const floatBits = new Map<string, number>()
  for await (const fields of header.all('attribute')) {
    const [version, flags] = [fields.uint(1), fields.uint(1)]
    const sizes = [fields.uint(2), fields.uint(2), fields.uint(2)]
    if (version > 2) fields.skip(1)
    const [label, datatype, dataspace] = sizes.map((size) =>
      file.fields(fields.bytes(version === 1 ? alignedTo8(size) : size)),
    ) as [Fields, Fields, Fields]
    const shared = version > 1 ? flags : 0
    if (shared & 2) throw sharedMetadata(file)
    const type = parseDatatype(shared & 1 ? await readNamedType(file, datatype) : datatype)
    const count = product(parseDataspace(file, dataspace)?.shape ?? [0])
    if (type.kind === 'other' || count === 0 || count > MAX_VALUES) continue
    const name = toText(label.buffer)
    const values = await readValues(file, heap, type, file.fields(fields.bytes(count * type.size)))
    if (values) entries.push([name, type.kind === 'references' ? values : attributeOf(values)])
    if (type.kind === 'number' && type.number.kind === 'float') floatBits.set(name, type.number.bits)
  }
  return { attributes: Object.fromEntries(entries), floatBits }
}

/** A list of references gives the address of its first object. */
async function readValues(
  file: Hdf5File,
  heap: GlobalHeap,
  type: ElementType,
  data: Fields,
): Promise<unknown[] | undefined> {
  if (type.kind === 'number') return Array.from(toSamples(data.buffer, type.number))
  if (type.kind === 'heapText') return heap.texts(data)
  if (type.kind === 'text') {
    return Array.from({ length: data.remaining / type.size }, () => toText(data.bytes(type.size)).trimEnd())
  }
  if (type.kind !== 'references') return undefined
  return (await heap.values(data)).map((list) =>
    list.length > 0 ? file.fields(list).optionalAddress() : undefined,
  )
}
