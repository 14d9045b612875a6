// The bytes of a little-endian TIFF's header and image file directories.
import { TAGS, type TagName } from '../../raster/tiff-tags.js'

const TYPES = {
  ascii: { code: 2, pack: (values: number[]) => Uint8Array.from(values) },
  short: { code: 3, pack: (values: number[]) => Uint16Array.from(values) },
  long: { code: 4, pack: (values: number[]) => Uint32Array.from(values) },
  double: { code: 12, pack: (values: number[]) => Float64Array.from(values) },
  long8: { code: 16, pack: (values: number[]) => BigUint64Array.from(values, BigInt) },
}

export type Field = [tag: TagName, type: keyof typeof TYPES, values: number[]]

export const textField = (tag: TagName, text: string): Field => [tag, 'ascii', [...Buffer.from(`${text}\0`)]]

/** `preamble` goes between the header and the first directory. The length depends on no field's values. */
export function packDirectories(directories: Field[][], preamble: string, big: boolean): Buffer {
  const word = big ? 8 : 4
  const integer = (value: number, size: number) => {
    const bytes = Buffer.alloc(size)
    bytes.writeUIntLE(value, 0, Math.min(size, 6))
    return bytes
  }
  const even = (bytes: Uint8Array) => Buffer.concat([bytes], bytes.length + (bytes.length % 2))
  const magic = Buffer.from(big ? [0x49, 0x49, 43, 0, 8, 0, 0, 0] : [0x49, 0x49, 42, 0])
  const opening = even(Buffer.from(preamble))
  const sizeOf = (fields: Field[]) => (big ? 8 : 2) + fields.length * (4 + 2 * word) + word

  let position = magic.length + word + opening.length
  const parts: Uint8Array[] = [magic, integer(position, word), opening]
  // All directories come before their longer values, so that one small read finds every overview.
  const longValues: Uint8Array[] = []
  let free = directories.reduce((sum, fields) => sum + sizeOf(fields), position)
  for (const [i, fields] of directories.entries()) {
    parts.push(integer(fields.length, big ? 8 : 2))
    for (const [tag, type, values] of fields.toSorted((a, b) => TAGS[a[0]] - TAGS[b[0]])) {
      const bytes = even(new Uint8Array(TYPES[type].pack(values).buffer))
      const inline = bytes.length <= word
      parts.push(integer(TAGS[tag], 2), integer(TYPES[type].code, 2), integer(values.length, word))
      parts.push(inline ? Buffer.concat([bytes], word) : integer(free, word))
      if (inline) continue
      longValues.push(bytes)
      free += bytes.length
    }
    position += sizeOf(fields)
    parts.push(integer(i + 1 < directories.length ? position : 0, word))
  }
  return Buffer.concat([...parts, ...longValues])
}
