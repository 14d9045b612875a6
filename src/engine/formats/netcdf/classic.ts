// The header of NetCDF-3: CDF-1 (classic), CDF-2 (64-bit offsets) and CDF-5 (64-bit data).
import { unreadable } from '../../../errors.js'
import type { StoredType } from '../../raster/stored-type.js'
import { product } from '../cf/group.js'
import { attributeOf, Cursor, damaged, toSamples, toText } from './cursor.js'
import type { Container, ElementType, FileArray, FileAttributes, FileGroup } from './model.js'
import { MAX_STRUCTURE_BYTES, type Source } from './source.js'

const FIRST_READ = 64 * 1024
const MAX_LIST = 65_536
const MAX_DIMENSIONS = 32
const TAGS = { dimensions: 10, variables: 11, attributes: 12 }

const numeric = (kind: StoredType['kind'], size: number): ElementType => ({
  kind: 'number',
  size,
  number: { kind, bits: 8 * size, littleEndian: false },
})

/** From code 1, each with the library's default fill value. */
const TYPES: [ElementType, number][] = [
  [numeric('int', 1), -127],
  [{ kind: 'text', size: 1 }, 0],
  [numeric('int', 2), -32_767],
  [numeric('int', 4), -2_147_483_647],
  [numeric('float', 4), 15 * 2 ** 119],
  [numeric('float', 8), 15 * 2 ** 119],
  [numeric('uint', 1), 255],
  [numeric('uint', 2), 65_535],
  [numeric('uint', 4), 4_294_967_295],
  [numeric('int', 8), -(2 ** 63)],
  [numeric('uint', 8), 2 ** 64],
]

export const defaultFillOf = ({ kind, bits }: StoredType): number | undefined =>
  TYPES.find(
    ([type]) => type.kind === 'number' && type.number.kind === kind && type.number.bits === bits,
  )?.[1]

const padded = (length: number) => 4 * Math.ceil(length / 4)

class HeaderContinues extends Error {}

export const classicContainer = (source: Source): Container => ({
  async readGroup(path) {
    if (path.length > 0) return undefined
    // The header does not state its length.
    for (let length = FIRST_READ; length <= MAX_STRUCTURE_BYTES; length *= 4) {
      const bytes = await source.metadata(0, Math.min(length, source.size))
      try {
        return parseHeader(new Cursor(bytes, () => new HeaderContinues()), source)
      } catch (error) {
        if (!(error instanceof HeaderContinues)) throw error
      }
      if (length >= source.size) throw unreadable(`${source.href} is truncated in its header. Copy it again.`)
    }
    throw unreadable(`${source.href} has a header of more than ${MAX_STRUCTURE_BYTES / 2 ** 20} MiB.`)
  },
})

function parseHeader(cursor: Cursor, source: Source): FileGroup {
  const version = cursor.skip(3).uint(1)
  const countSize = version === 5 ? 8 : 4
  const count = () => cursor.uintBigEndian(countSize)
  const block = (length: number) => cursor.bytes(padded(length)).subarray(0, length)
  const name = () => toText(block(count()))
  const invalid = (what: string) => damaged(source.href, `its header has an invalid ${what}`)

  function list<T>(kind: keyof typeof TAGS, entry: (index: number) => T): T[] {
    const [tag, length] = [cursor.uintBigEndian(4), count()]
    if ((length > 0 && tag !== TAGS[kind]) || length > MAX_LIST) throw invalid(`list of ${kind}`)
    return Array.from({ length }, (_, index) => entry(index))
  }

  function type() {
    const found = TYPES[cursor.uintBigEndian(4) - 1]
    if (!found) throw invalid('type')
    return found
  }

  function attributes(): FileAttributes {
    const floatBits = new Map<string, number>()
    const entries = list('attributes', () => {
      const [key, [element]] = [name(), type()]
      const bytes = block(count() * element.size)
      if (element.kind !== 'number') return [key, toText(bytes)]
      if (element.number.kind === 'float') floatBits.set(key, element.number.bits)
      return [key, attributeOf(Array.from(toSamples(bytes, element.number)))]
    })
    return { attributes: Object.fromEntries(entries), floatBits }
  }

  const statedRecords = count()
  const dimensions = list('dimensions', () => ({ name: name(), length: count() }))
  const global = attributes()
  const variables = list('variables', (id) => {
    const [key, rank] = [name(), count()]
    if (rank > MAX_DIMENSIONS) throw invalid('number of dimensions')
    const own = Array.from({ length: rank }, () => {
      const dimension = dimensions[count()]
      if (!dimension) throw invalid('dimension')
      return dimension
    })
    const [described, [element, fill]] = [attributes(), type()]
    // The stated size is skipped, as it overflows for a large variable.
    const address = cursor.skip(countSize).uintBigEndian(version === 1 ? 4 : 8)
    const inRecords = own[0]?.length === 0
    const bytes = product(own.slice(Number(inRecords)).map(({ length }) => length)) * element.size
    return { id, key, own, described, element, fill, address, inRecords, bytes }
  })

  const interleaved = variables.filter(({ inRecords }) => inRecords)
  const [first] = interleaved
  // The records of a lone variable have no padding.
  const recordBytes = interleaved.reduce(
    (sum, { bytes }) => sum + (interleaved[1] ? padded(bytes) : bytes),
    0,
  )
  const streamed = statedRecords === 256 ** countSize - 1
  const records =
    streamed && first ? Math.max(0, Math.floor((source.size - first.address) / recordBytes)) : statedRecords

  const arrays = variables.map(
    ({ id, key, own, described, element, fill, address, inRecords, bytes }): FileArray => {
      if (!inRecords) source.checkEnd(address + bytes)
      else if (records !== 0) source.checkEnd(address + (records - 1) * recordBytes + bytes)
      return {
        ...described,
        id,
        name: key,
        shape: own.map(({ length }, i) => (inRecords && i === 0 ? records : length)),
        dimensions: own.map((dimension) => dimension.name),
        type: element,
        fill,
        layout: { kind: 'contiguous', address, recordBytes: inRecords ? recordBytes : undefined },
      }
    },
  )
  return { attributes: global.attributes, arrays, groups: [], skipped: new Map(), byteLength: 8 * cursor.at }
}
