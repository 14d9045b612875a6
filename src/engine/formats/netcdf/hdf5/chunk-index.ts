// Finds one chunk, by reading only the parts of the index that lead to it.
import type { Chunked, StoredChunk } from '../model.js'
import { extensibleArrayElement, fixedArrayElement } from './array-index.js'
import { findEntry } from './btree1.js'
import { Btree2 } from './btree2.js'
import type { Fields, Hdf5File } from './file.js'

/** Undefined for a chunk that was never written. */
export async function findChunk(
  file: Hdf5File,
  layout: Chunked,
  position: readonly number[],
  chunkBytes: number,
): Promise<StoredChunk | undefined> {
  const { address, chunkShape, extent, single } = layout
  const corner = position.map((at, i) => at * chunkShape[i]!)
  if (address === undefined || corner.some((at, i) => at >= extent.shape[i]!)) return undefined
  const keySize = 8 * position.length

  /** With filters, the chunk's length and mask follow its address. The length's size depends on the HDF5 version. */
  function chunkOf(fields: Fields | undefined): StoredChunk | undefined {
    const at = fields?.optionalAddress()
    if (!fields || at === undefined) return undefined
    if (fields.remaining === 0) return { address: at, length: chunkBytes, skipped: 0 }
    return { address: at, length: fields.uint(fields.remaining - 4), skipped: fields.uint(4) }
  }

  switch (layout.index) {
    case 'single':
      return { address, length: chunkBytes, skipped: 0, ...single }
    case 'implicit':
      return { address: address + linearIndex(layout, position) * chunkBytes, length: chunkBytes, skipped: 0 }
    case 'fixedArray':
      return chunkOf(await fixedArrayElement(file, address, linearIndex(layout, position)))
    case 'extensibleArray':
      return chunkOf(await extensibleArrayElement(file, address, linearIndex(layout, position)))
    case 'btree1': {
      const entry = await findEntry(file, address, keySize + 16, (key) => compare(key, 8, corner))
      return entry && { address: entry.child, length: entry.key.uint(4), skipped: entry.key.uint(4) }
    }
    case 'btree2': {
      const record = await (await Btree2.open(file, address)).find((one) => {
        if (one.length <= keySize) throw file.damaged(`the chunk index at byte ${address} is invalid`)
        return compare(one, one.length - keySize, position)
      })
      return chunkOf(record && file.fields(record.subarray(0, -keySize)))
    }
  }
}

function compare(key: Buffer, start: number, wanted: readonly number[]): number {
  for (let i = 0, at = start; i < wanted.length; i++, at += 8) {
    const difference = key.readUInt32LE(at + 4) * 2 ** 32 + key.readUInt32LE(at) - wanted[i]!
    if (difference !== 0) return difference
  }
  return 0
}

/** In the grid of the largest shape that the dataset may grow to. An unlimited dimension varies slowest. */
function linearIndex({ chunkShape, extent: { maxShape } }: Chunked, position: readonly number[]): number {
  const unlimited = maxShape.indexOf(Infinity)
  return position.reduce(
    (index, at, i) => (i === unlimited ? index : index * Math.ceil(maxShape[i]! / chunkShape[i]!) + at),
    position[unlimited] ?? 0,
  )
}
