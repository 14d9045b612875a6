// Coordinates that hold text.
import type { Files } from '../../files.js'
import { decodeBytes } from './codecs.js'
import { parseArray, type ZarrNode } from './metadata.js'

const MAX_TEXT_BYTES = 1 << 20

type Splitter = (bytes: Buffer) => string[]

function textSplitter({ metadata: { dtype, data_type } }: ZarrNode): Splitter | undefined {
  const { name = data_type ?? dtype, configuration } = Object(data_type)
  if (name === 'string' || name === '|O') return splitVariable
  const [, order, code, characters] = /^([<>|])([US])(\d+)$/.exec(name) ?? []
  const wide = code === 'U' || name === 'fixed_length_utf32'
  const size = code ? Number(characters) * (wide ? 4 : 1) : Number(configuration?.length_bytes)
  if (!(size > 0)) return undefined
  const fromUtf32 = (bytes: Buffer) =>
    Array.from({ length: bytes.length / 4 }, (_, i) =>
      String.fromCodePoint(order === '>' ? bytes.readUInt32BE(4 * i) : bytes.readUInt32LE(4 * i)),
    ).join('')
  return (bytes) =>
    Array.from({ length: bytes.length / size }, (_, i) => bytes.subarray(i * size, (i + 1) * size)).map(
      (entry) => (wide ? fromUtf32(entry) : entry.toString()).split('\0', 1)[0]!,
    )
}

/** The vlen-utf8 codec: a count, then each text after its length. */
function splitVariable(bytes: Buffer): string[] {
  const texts: string[] = []
  for (let at = 4; at + 4 <= bytes.length; ) {
    const end = at + 4 + bytes.readUInt32LE(at)
    texts.push(bytes.toString('utf8', at + 4, end))
    at = end
  }
  return texts
}

/** Undefined for an array of numbers. */
export async function loadTexts(files: Files, node: ZarrNode, length: number): Promise<string[] | undefined> {
  const split = textSplitter(node)
  if (!split) return undefined
  const { filters, codecs } = node.metadata
  const others = (list: unknown) =>
    Array.isArray(list) ? list.filter((codec) => (codec?.id ?? codec?.name) !== 'vlen-utf8') : list
  // Described as an array of bytes, it has the same chunk names and compression.
  const asBytes = { dtype: '|u1', data_type: 'uint8', filters: others(filters), codecs: others(codecs) }
  const array = parseArray({ ...node, metadata: { ...node.metadata, ...asBytes } })
  if (array.sharding || array.shape.length !== 1) return []
  const perChunk = array.chunkShape[0]!
  const texts: string[] = []
  for (let chunk = 0; chunk * perChunk < length; chunk++) {
    const key = [...array.keyPrefix, chunk].join(array.separator)
    const range = await files.open(`${array.href}/${key}`).read(0, MAX_TEXT_BYTES)
    if (!range) break
    const bytes = await decodeBytes(array.pipeline, range.bytes, MAX_TEXT_BYTES)
    texts.push(...split(Buffer.from(bytes)).slice(0, Math.min(perChunk, length - texts.length)))
  }
  return texts
}
