import { unreadable } from '../../../errors.js'
import type { HeaderSource } from './source.js'

/** The tags that we read. Others, such as a large XMP packet, are never fetched. */
const TAG_NAMES = {
  254: 'NewSubfileType',
  256: 'ImageWidth',
  257: 'ImageLength',
  258: 'BitsPerSample',
  259: 'Compression',
  262: 'Photometric',
  266: 'FillOrder',
  273: 'StripOffsets',
  277: 'SamplesPerPixel',
  278: 'RowsPerStrip',
  279: 'StripByteCounts',
  284: 'PlanarConfiguration',
  306: 'DateTime',
  317: 'Predictor',
  322: 'TileWidth',
  323: 'TileLength',
  324: 'TileOffsets',
  325: 'TileByteCounts',
  338: 'ExtraSamples',
  339: 'SampleFormat',
  347: 'JPEGTables',
  33550: 'ModelPixelScale',
  33922: 'ModelTiepoint',
  34264: 'ModelTransformation',
  34735: 'GeoKeyDirectory',
  34736: 'GeoDoubleParams',
  34737: 'GeoAsciiParams',
  42112: 'GdalMetadata',
  42113: 'GdalNodata',
  50674: 'LercParameters',
} as const

type TagName = (typeof TAG_NAMES)[keyof typeof TAG_NAMES]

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

/** What sets classic TIFF and BigTIFF, and the two byte orders, apart. */
interface Dialect {
  littleEndian: boolean
  word: 4 | 8
  readWord(view: DataView, at: number): number
}

/** Reads the first image and the overviews and masks that follow it. Further pages are left alone. */
export async function readDirectories(source: HeaderSource) {
  const start = await source.view(0, Math.min(16, source.size))
  const dialect = dialectOf(start, source.href)
  const directories: Directory[] = []
  const seen = new Set<number>()
  let offset = dialect.readWord(start, dialect.word)
  while (offset !== 0 && !seen.has(offset) && seen.size < MAX_DIRECTORIES) {
    seen.add(offset)
    const { directory, next } = await readDirectory(source, dialect, offset)
    if (directories.length > 0 && !((directory.NewSubfileType?.[0] ?? 0) & OVERVIEW_OR_MASK)) break
    directories.push(directory)
    offset = next
  }
  const [first, ...others] = directories
  if (!first) throw unreadable(`${source.href} holds no image. Its writer may not have finished.`)
  return { first, others, littleEndian: dialect.littleEndian }
}

function dialectOf(start: DataView, href: string): Dialect {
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
  { littleEndian, word, readWord }: Dialect,
  offset: number,
) {
  const countSize = word === 4 ? 2 : 8
  const entrySize = 4 + 2 * word
  const entryCount = (word === 4 ? uint16 : uint64)(await source.view(offset, countSize), 0, littleEndian)
  const entries = await source.view(offset + countSize, entryCount * entrySize + word)

  const fields: { name: TagName; type: FieldType; count: number; position: number }[] = []
  for (let at = 0; at < entryCount * entrySize; at += entrySize) {
    const name: TagName | undefined = TAG_NAMES[entries.getUint16(at, littleEndian) as keyof typeof TAG_NAMES]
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
