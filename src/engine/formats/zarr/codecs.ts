import { inflate, uint32At, unblosc, unlz4, unshuffle, unzstd } from '../../raster/decompress.js'
import { allocate, type DataType, type Samples } from '../../raster/samples.js'
import { dataTypeOf, owned, type StoredType, samplesOf, toMachineOrder } from '../../raster/stored-type.js'
import { crc32c } from './crc32c.js'
import { parseDtype } from './dtype.js'

export interface Codec {
  name: string
  configuration: Record<string, unknown>
}

/** How to turn a stored chunk into samples. Both lists are in the order of decoding. */
export interface Pipeline {
  byteCodecs: Codec[]
  stored: StoredType
  filters: (Codec & { dataType: DataType })[]
  /** For each dimension, the distance between neighbours in the decoded samples. */
  strides: number[]
  length: number
}

type ByteCodec = (
  bytes: Uint8Array,
  maxBytes: number,
  configuration: Codec['configuration'],
) => Uint8Array | Promise<Uint8Array>

const BYTE_CODECS = new Map(
  Object.entries<ByteCodec>({
    gzip: inflate,
    zlib: inflate,
    zstd: unzstd,
    blosc: unblosc,
    lz4: unlz4,
    crc32c(bytes) {
      const body = bytes.subarray(0, -4)
      if (crc32c(body) !== uint32At(bytes, body.length)) throw new Error('its checksum is wrong')
      return body
    },
    shuffle: (bytes, _, { elementsize = 4 }) => unshuffle(bytes, Math.max(1, Number(elementsize))),
  }),
)

type Filter = (from: Samples, to: Samples, configuration: Codec['configuration']) => void

const FILTERS = new Map(
  Object.entries<Filter>({
    delta(from, to) {
      for (let i = 0; i < from.length; i++) to[i] = from[i]! + (i > 0 ? to[i - 1]! : 0)
    },
    fixedscaleoffset(from, to, { scale, offset }) {
      for (let i = 0; i < from.length; i++) to[i] = from[i]! / Number(scale) + Number(offset)
    },
    quantize: (from, to) => to.set(from),
  }),
)

/** Throws for an unsupported codec, so that a store is rejected when it is ingested and not when it is read. */
export function pipelineOf(codecs: readonly Codec[], type: StoredType, shape: readonly number[]): Pipeline {
  const pipeline: Pipeline = { byteCodecs: [], stored: { ...type }, filters: [], strides: [], length: 1 }
  let order = shape.map((_, i) => i)
  for (const { name: fullName, configuration } of codecs) {
    const name = fullName.replace(/^numcodecs\./, '')
    if (BYTE_CODECS.has(name)) {
      pipeline.byteCodecs.unshift({ name, configuration })
    } else if (FILTERS.has(name) && pipeline.byteCodecs.length === 0) {
      pipeline.filters.unshift({ name, configuration, dataType: dataTypeOf(pipeline.stored)! })
      if (configuration.astype) pipeline.stored = parseDtype(configuration.astype)
    } else if (name === 'transpose') {
      order = permuted(order, configuration.order)
    } else if (name === 'bytes') {
      pipeline.stored.littleEndian = configuration.endian !== 'big'
    } else if (name === 'sharding_indexed') {
      throw new Error('its shards are nested or wrapped in other codecs')
    } else if (name !== 'bitround') {
      throw new Error(`Swath does not read its codec, ${fullName}; write it with zstd or blosc`)
    }
  }
  for (const dimension of order.reverse()) {
    pipeline.strides[dimension] = pipeline.length
    pipeline.length *= shape[dimension]!
  }
  return pipeline
}

function permuted(order: number[], by: unknown): number[] {
  if (!Array.isArray(by) || by.length !== order.length || !order.every((i) => by.includes(i))) {
    throw new Error('its transpose codec does not name each dimension once')
  }
  return by.map((i) => order[i]!)
}

/** Incompressible data grows a little in any codec. */
export const maxStoredBytes = ({ length, stored }: Pipeline): number => 2 * length * (stored.bits / 8) + 65536

/** Undoes the compression and checks the checksums. */
export async function decodeBytes(
  pipeline: Pipeline,
  encoded: Uint8Array,
  maxBytes: number,
): Promise<Uint8Array> {
  const { byteCodecs } = pipeline
  let bytes = encoded
  for (const [i, { name, configuration }] of byteCodecs.entries()) {
    const limit = i === byteCodecs.length - 1 ? maxBytes : Math.max(maxBytes, maxStoredBytes(pipeline))
    bytes = await BYTE_CODECS.get(name)!(bytes, limit, configuration)
  }
  return bytes
}

export async function decodeChunk(pipeline: Pipeline, encoded: Uint8Array): Promise<Samples> {
  const { stored, filters, length } = pipeline
  const expected = length * (stored.bits / 8)
  let bytes = await decodeBytes(pipeline, encoded, expected)
  if (bytes.length !== expected) throw new Error(`it holds ${bytes.length} of ${expected} bytes`)
  bytes = bytes.buffer === encoded.buffer ? new Uint8Array(bytes) : owned(bytes)
  toMachineOrder(bytes, stored)
  let samples = samplesOf(bytes, stored)
  for (const { name, configuration, dataType } of filters) {
    const filtered = allocate(dataType, length)
    FILTERS.get(name)!(samples, filtered, configuration)
    samples = filtered
  }
  return samples
}
