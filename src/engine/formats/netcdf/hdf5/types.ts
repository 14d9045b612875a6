// The datatype and dataspace messages, which datasets and attributes share.
import type { ElementType } from '../model.js'
import type { Fields, Hdf5File } from './file.js'

const MAX_DIMENSIONS = 32
const CLASSES = 'integer float time string bitfield opaque compound reference enum list array complex'.split(
  ' ',
)
/** By the size of an IEEE 754 float. */
const EXPONENT_BITS: Record<number, number> = { 2: 5, 4: 8, 8: 11 }

export function parseDatatype(fields: Fields, isBase = false): ElementType {
  const [name = 'unknown', flags, size] = [CLASSES[fields.uint(1) & 15], fields.uint(3), fields.uint(4)]
  const littleEndian = !(flags & 1)
  if (name === 'integer' || name === 'bitfield' || name === 'float') {
    const [offset, bits] = [fields.uint(2), fields.uint(2)]
    const isVax = Boolean(flags & 64)
    const usual = name === 'float' ? fields.skip(1).uint(1) === EXPONENT_BITS[size] && !isVax : true
    if (!usual || offset !== 0 || bits !== 8 * size || ![1, 2, 4, 8].includes(size)) {
      return { kind: 'other', size, name: `a non-standard ${name} of ${bits} bits` }
    }
    const kind = name === 'float' ? name : name === 'integer' && flags & 8 ? 'int' : 'uint'
    return { kind: 'number', size, number: { kind, bits, littleEndian } }
  }
  if (name === 'string' && size > 0) return { kind: 'text', size }
  if (name === 'reference' && (flags & 15) === 0) return { kind: 'reference', size }
  if (name === 'enum' && !isBase) return parseDatatype(fields, true)
  if (name === 'list' && !isBase && size > 0) {
    if ((flags & 15) === 1) return { kind: 'heapText', size }
    if (parseDatatype(fields, true).kind === 'reference') return { kind: 'references', size }
  }
  return { kind: 'other', size, name }
}

/** Undefined for a dataspace that holds nothing. An unlimited dimension's maximum is `Infinity`. */
export function parseDataspace(
  file: Hdf5File,
  fields: Fields,
): { shape: number[]; maxShape: number[] } | undefined {
  const [version, length, flags, type] = [fields.uint(1), fields.uint(1), fields.uint(1), fields.uint(1)]
  if (version === 1) fields.skip(4)
  else if (type === 2) return undefined
  const sizes = () => Array.from({ length }, () => fields.length())
  const unlimited = 256 ** file.superblock.lengthSize - 1
  const shape = sizes()
  const maxShape = flags & 1 ? sizes().map((size) => (size === unlimited ? Infinity : size)) : shape
  if (
    length > MAX_DIMENSIONS ||
    shape.some((size, i) => size > maxShape[i]! || !Number.isSafeInteger(size))
  ) {
    throw file.damaged('an array has an invalid shape')
  }
  return { shape, maxShape }
}
