// Version 1 B-trees, which index the chunks of most files and the members of old groups.
import type { Fields, Hdf5File } from './file.js'

interface Node {
  /** 0 for a leaf. */
  level: number
  /** Each child comes after the least key that it holds. */
  entries: { key: Fields; child: number }[]
}

/** A child's level is one less than its parent's, so a damaged tree cannot loop. */
async function readNode(file: Hdf5File, address: number, keySize: number, parent?: Node): Promise<Node> {
  const { addressSize } = file.superblock
  const head = (await file.read(address, 8, 'TREE')).skip(1)
  const [level, length] = [head.uint(1), head.uint(2)]
  if (parent && level !== parent.level - 1)
    throw file.damaged(`the B-tree at byte ${address} has a wrong level`)
  const body = await file.read(address + 8 + 2 * addressSize, length * (keySize + addressSize))
  const entry = () => ({ key: file.fields(body.bytes(keySize)), child: body.address() })
  return { level, entries: Array.from({ length }, entry) }
}

/** What the leaves point to. */
export async function* leafChildren(
  file: Hdf5File,
  address: number,
  keySize: number,
  parent?: Node,
): AsyncGenerator<number> {
  const node = await readNode(file, address, keySize, parent)
  for (const { child } of node.entries) {
    if (node.level === 0) yield child
    else yield* leafChildren(file, child, keySize, node)
  }
}

/** `compare` is negative for a key before the one that is wanted, and 0 for that one. */
export async function findEntry(
  file: Hdf5File,
  address: number,
  keySize: number,
  compare: (key: Buffer) => number,
): Promise<Node['entries'][number] | undefined> {
  for (let node = await readNode(file, address, keySize); ; ) {
    const entry = node.entries.findLast(({ key }) => compare(key.buffer) <= 0)
    if (!entry) return undefined
    if (node.level === 0) return compare(entry.key.buffer) === 0 ? entry : undefined
    node = await readNode(file, entry.child, keySize, node)
  }
}
