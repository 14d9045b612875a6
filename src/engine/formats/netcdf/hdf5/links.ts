// The members of a group.
import { unreadable } from '../../../../errors.js'
import { MAX_ARRAYS } from '../../cf/cube.js'
import { toText } from '../cursor.js'
import { leafChildren } from './btree1.js'
import type { Fields, Hdf5File } from './file.js'
import type { ObjectHeader } from './object-header.js'

/** An object's address, a path in this file, or undefined for a link to another file. */
export type Link = number | string | undefined

const MAX_NAME_BYTES = 1024

export async function readLinks(file: Hdf5File, group: ObjectHeader): Promise<Map<string, Link>> {
  const links = new Map<string, Link>()
  function add(name: string, link: Link) {
    if (links.set(name, link).size <= MAX_ARRAYS) return
    throw unreadable(`${file.source.href} has a group with more than ${MAX_ARRAYS} members.`)
  }
  const table = group.find('symbolTable')
  if (table) for await (const entry of symbolTable(file, table)) add(...entry)
  for await (const fields of group.all('link')) add(...parseLink(fields))
  return links
}

function parseLink(fields: Fields): [string, Link] {
  const flags = fields.skip(1).uint(1)
  const type = flags & 8 ? fields.uint(1) : 0
  fields.skip((flags & 4 ? 8 : 0) + (flags & 16 ? 1 : 0))
  const name = toText(fields.bytes(fields.uint(1 << (flags & 3))))
  if (type === 0) return [name, fields.address()]
  return [name, type === 1 ? toText(fields.bytes(fields.uint(2))) : undefined]
}

/** The form from before HDF5 1.8, which h5py still writes by default. */
async function* symbolTable(file: Hdf5File, table: Fields): AsyncGenerator<[string, Link]> {
  const { addressSize, lengthSize } = file.superblock
  const tree = table.address()
  const heap = (await file.read(table.address(), 8 + 2 * lengthSize + addressSize, 'HEAP')).skip(4)
  const size = heap.length()
  const names = (await file.read(heap.skip(lengthSize).address(), size)).buffer
  const textAt = (offset: number) => toText(names.subarray(offset, offset + MAX_NAME_BYTES))
  for await (const node of leafChildren(file, tree, lengthSize)) {
    const count = (await file.read(node, 8, 'SNOD')).skip(2).uint(2)
    const entries = await file.read(node + 8, count * (lengthSize + addressSize + 24))
    while (entries.remaining > 0) {
      file.charge(0)
      const [name, address, kind] = [textAt(entries.length()), entries.optionalAddress(), entries.uint(4)]
      const target = entries.skip(4).uint(4)
      entries.skip(12)
      yield [name, kind === 2 ? textAt(target) : address]
    }
  }
}
