import { unreadable } from '../../../errors.js'
import { TAGS, type TagName } from '../../raster/tiff-tags.js'
import type { HeaderSource } from '../header-source.js'

const TAG_NAMES = new Map(Object.entries(TAGS).map(([name, tag]) => [tag, name as TagName]))

/** The tags of one image file directory. Text stays as bytes. */
export type Directory = { [Name in TagName]?: Float64Array | Uint8Array }

const MAX_DIRECTORIES = 128
const MAX_VALUES = 2 ** 22
const OVERVIEW_OR_MASK = 1 | 4

type ReadValue = (view: DataView, at: number, littleEndian: boolean) => number
type FieldType = [size: number, read?: ReadValue]

const uint16: ReadValue = (view, at, little) => view.getUint16(at, little)
const uint32: ReadValue = (view, at, little) => view.getUint32(at, little)
const uint64: ReadValue = (view, at, little) => Number(view.getBigUint64(at, little))

const FIELD_TYPES: Record<number, FieldType> = {
  1: [1],
  2: [1],
  3: [2, uint16],
  4: [4, uint32],
  7: [1],
  8: [2, (view, at, little) => view.getInt16(at, little)],
  9: [4, (view, at, little) => view.getInt32(at, little)],
  11: [4, (view, at, little) => view.getFloat32(at, little)],
  12: [8, (view, at, little) => view.getFloat64(at, little)],
  16: [8, uint64],
  17: [8, uint64],
}

/** The byte order and the word size, which differs between classic TIFF and BigTIFF. */
interface TiffVariant {
  littleEndian: boolean
  word: 4 | 8
  readWord(view: DataView, at: number): number
}

/** Reads the first image and the overviews and masks that follow it. Further pages are ignored. */
export async function readDirectories(source: HeaderSource) {
  const start = await source.view(0, Math.min(16, source.size))
  const variant = variantOf(start, source.href)
  const directories: Directory[] = []
  const seen = new Set<number>()
  let offset = variant.readWord(start, variant.word)
  while (offset !== 0 && !seen.has(offset) && seen.size < MAX_DIRECTORIES) {
    seen.add(offset)
    const { directory, next } = await readDirectory(source, variant, offset)
    if (directories.length > 0 && !((directory.NewSubfileType?.[0] ?? 0) & OVERVIEW_OR_MASK)) break
    directories.push(directory)
    offset = next
  }
  const [first, ...others] = directories
  if (!first) throw unreadable(`${source.href} holds no image. Its writer may not have finished.`)
  return { first, others, littleEndian: variant.littleEndian }
}

function variantOf(start: DataView, href: string): TiffVariant {
  const order = start.byteLength === 16 ? start.getUint16(0) : 0
  const littleEndian = order === 0x4949
  const magic = littleEndian || order === 0x4d4d ? start.getUint16(2, littleEndian) : 0
  if (magic !== 42 && magic !== 43) {
    throw unreadable(`${href} is not a TIFF file. If GDAL reads it, convert it with gdal_translate -of COG.`)
  }
  const read = magic === 42 ? uint32 : uint64
  return { littleEndian, word: magic === 42 ? 4 : 8, readWord: (view, at) => read(view, at, littleEndian) }
}

async function readDirectory(
  source: HeaderSource,
  { littleEndian, word, readWord }: TiffVariant,
  offset: number,
) {
  const countSize = word === 4 ? 2 : 8
  const entrySize = 4 + 2 * word
  const entryCount = (word === 4 ? uint16 : uint64)(await source.view(offset, countSize), 0, littleEndian)
  const entries = await source.view(offset + countSize, entryCount * entrySize + word)

  const fields: { name: TagName; type: FieldType; count: number; position: number }[] = []
  for (let at = 0; at < entryCount * entrySize; at += entrySize) {
    const name = TAG_NAMES.get(entries.getUint16(at, littleEndian))
    const type = FIELD_TYPES[entries.getUint16(at + 2, littleEndian)]
    if (!name || !type) continue
    const count = readWord(entries, at + 4)
    if (count > MAX_VALUES) {
      throw unreadable(`${source.href} claims ${count} values for ${name}; the limit is ${MAX_VALUES}.`)
    }
    const inline = count * type[0] <= word
    const position = inline ? offset + countSize + at + 4 + word : readWord(entries, at + 4 + word)
    fields.push({ name, type, count, position })
  }

  const directory: Directory = {}
  for (const { name, type, count, position } of fields.sort((a, b) => a.position - b.position)) {
    directory[name] = valuesOf(await source.view(position, count * type[0]), type, littleEndian)
  }
  return { directory, next: readWord(entries, entryCount * entrySize) }
}

function valuesOf(view: DataView, [size, read]: FieldType, littleEndian: boolean): Float64Array | Uint8Array {
  if (!read) return new Uint8Array(new Uint8Array(view.buffer, view.byteOffset, view.byteLength))
  const values = new Float64Array(view.byteLength / size)
  for (let i = 0; i < values.length; i++) values[i] = read(view, i * size, littleEndian)
  return values
}

export function textOf(values: Directory[TagName]): string | undefined {
  return values && Buffer.from(values).toString().replaceAll('\0', '')
}
