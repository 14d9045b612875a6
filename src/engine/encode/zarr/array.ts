import { promisify } from 'node:util'
import { deflate, gzip } from 'node:zlib'
import { z } from 'zod'
import { badRequest } from '../../../errors.js'
import {
  bytesOf,
  bytesPerSample,
  canStore,
  type DataType,
  holds,
  isFloat,
  type Samples,
  swapBytes,
} from '../../raster/samples.js'

const DATA_TYPES = {
  u1: 'uint8',
  i1: 'int8',
  u2: 'uint16',
  i2: 'int16',
  u4: 'uint32',
  i4: 'int32',
  f4: 'float32',
  f8: 'float64',
} as const
type Code = keyof typeof DATA_TYPES

const level = (most: number, usual: number) => z.int().min(0).max(most).default(usual)

const Compressor = z.discriminatedUnion('id', [
  z.object({
    id: z.literal('blosc'),
    cname: z.enum(['lz4', 'lz4hc', 'blosclz', 'zlib', 'zstd']).default('lz4'),
    clevel: level(9, 5),
    shuffle: z.int().min(-1).max(2).default(1),
    blocksize: z.int().min(0).default(0),
  }),
  z.object({ id: z.enum(['zlib', 'gzip']), level: level(9, 1) }),
  z.object({ id: z.literal('zstd'), level: level(22, 1) }),
])

/** The options of a Zarr 2 array that a user may set. */
export const ArrayChoices = z
  .object({
    dtype: z.string().regex(/^([|<>][ui]1|[<>]([ui][24]|f[48]))$/, 'Expected a type such as |u1, <i2 or <f4'),
    order: z.literal('C'),
    chunks: z.tuple([z.literal(1), z.int().positive(), z.int().positive()]),
    fill_value: z.union([z.number(), z.literal('NaN')]),
    compressor: Compressor.nullable(),
    customAttributes: z.record(z.string(), z.unknown()),
  })
  .partial()

export type ArrayChoices = z.infer<typeof ArrayChoices>

/** An array of time, y and x, with one step of time. */
export interface ZarrArray {
  name: string
  dtype: string
  chunks: [time: 1, height: number, width: number]
  fill_value: number | 'NaN'
  compressor: z.infer<typeof Compressor> | null
  attributes: Record<string, unknown>
}

const LARGEST_DEFAULT_CHUNK = 1024
const MAX_CHUNKS_PER_TILE = 10_000

export const dataTypeOf = ({ dtype }: Pick<ZarrArray, 'dtype'>): DataType =>
  DATA_TYPES[dtype.slice(1) as Code]

/** Completes the choices for an output that is written in square tiles. No chunk may lie in two of them. */
export function planArray(
  { id: name, dataType, nodata }: { id: string; dataType: DataType; nodata?: number | undefined },
  tileSide: number,
  choices: ArrayChoices,
): ZarrArray {
  const code = Object.entries(DATA_TYPES).find(([, type]) => type === dataType)?.[0]
  const { dtype = `${bytesPerSample(dataType) === 1 ? '|' : '<'}${code}` } = choices
  const stored = dataTypeOf({ dtype })
  if (!holds(stored, dataType)) {
    throw badRequest(`The dtype ${dtype} cannot hold the ${dataType.toUpperCase()} values of "${name}".`)
  }
  const side = largestDivisor(tileSide)
  const { chunks = [1, side, side], compressor = Compressor.parse({ id: 'blosc' }) } = choices
  if (chunks.some((length) => tileSide % length !== 0)) {
    throw badRequest(
      `The chunks of "${name}" must divide the tiles, which are ${tileSide} pixels on each side.`,
    )
  }
  if ((tileSide / chunks[1]) * (tileSide / chunks[2]) > MAX_CHUNKS_PER_TILE) {
    throw badRequest(`The chunks of "${name}" are too small: the limit is ${MAX_CHUNKS_PER_TILE} per tile.`)
  }
  const fill = Number(choices.fill_value ?? nodata ?? (isFloat(stored) ? Number.NaN : 0))
  if (!canStore(fill, stored)) {
    throw badRequest(`The dtype ${dtype} of "${name}" cannot hold the fill_value ${fill}.`)
  }
  const attributes = choices.customAttributes ?? {}
  return { name, dtype, chunks, compressor, attributes, fill_value: Number.isNaN(fill) ? 'NaN' : fill }
}

function largestDivisor(length: number): number {
  let divisor = Math.min(length, LARGEST_DEFAULT_CHUNK)
  while (length % divisor !== 0) divisor--
  return divisor
}

/** May change `samples`. */
export async function encodeChunk({ dtype, compressor }: ZarrArray, samples: Samples): Promise<Uint8Array> {
  const bytes = bytesOf(samples)
  if (dtype.startsWith('>')) swapBytes(bytes, samples.BYTES_PER_ELEMENT)
  switch (compressor?.id) {
    case 'blosc':
      return (await import('numcodecs/blosc')).default.fromConfig(compressor).encode(bytes)
    case 'zstd':
      return (await import('numcodecs/zstd')).default.fromConfig(compressor).encode(bytes)
    case 'zlib':
      return promisify(deflate)(bytes, { level: compressor.level })
    case 'gzip':
      return promisify(gzip)(bytes, { level: compressor.level })
    default:
      return bytes
  }
}
