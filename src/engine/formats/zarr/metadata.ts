import { z } from 'zod'
import { MAX_CHUNK_BYTES } from '../../raster/chunks.js'
import { bytesPerSample, type DataType } from '../../raster/samples.js'
import { dataTypeOf } from '../../raster/stored-type.js'
import { type Attributes, type CfArray, product } from '../cf/group.js'
import { type Codec, type Pipeline, pipelineOf } from './codecs.js'
import { parseDataType, parseDtype, parseFill, type ZarrType } from './dtype.js'

/** An array of Zarr version 2 or 3. */
export interface ZarrArray {
  href: string
  format: 2 | 3
  shape: number[]
  /** Of the smallest unit that can be read: inside a shard, the inner chunk. */
  chunkShape: number[]
  sharding?: { chunksPerShard: number[]; indexAtEnd: boolean; index: Pipeline; indexBytes: number }
  keyPrefix: string[]
  separator: string
  type: ZarrType
  dataType: DataType
  fill?: number
  pipeline: Pipeline
  attributes: Attributes
}

/** The documents of an array or group, as the store has them. */
export interface ZarrNode extends CfArray {
  href: string
  metadata: Record<string, unknown>
}

const MAX_CHUNKS_PER_SHARD = 2 ** 22

const sizes = z.array(z.int().min(0)).max(32)
const chunkSizes = z.array(z.int().min(1)).max(32)
const configuration = z.record(z.string(), z.unknown())
const named = z.union([
  z.string().transform((name): Codec => ({ name, configuration: {} })),
  z.object({ name: z.string(), configuration: configuration.default({}) }),
])
const numcodec = z
  .looseObject({ id: z.string() })
  .transform((all): Codec => ({ name: all.id, configuration: all }))

const arrayV2 = z.object({
  shape: sizes,
  chunks: chunkSizes,
  dtype: z.unknown(),
  order: z.enum(['C', 'F']).default('C'),
  compressor: numcodec.nullish(),
  filters: z.array(numcodec).max(16).nullish(),
  dimension_separator: z.enum(['.', '/']).nullish(),
})

const arrayV3 = z.object({
  shape: sizes,
  data_type: named,
  chunk_grid: z.object({ name: z.literal('regular'), configuration: z.object({ chunk_shape: chunkSizes }) }),
  chunk_key_encoding: z.object({
    name: z.enum(['default', 'v2']),
    configuration: z.object({ separator: z.enum(['.', '/']).optional() }).optional(),
  }),
  codecs: z.array(named).max(16),
  storage_transformers: z.array(z.unknown()).max(0).optional(),
})

const shardingV3 = z.object({
  chunk_shape: chunkSizes,
  codecs: z.array(named).max(16),
  index_codecs: z.array(named).max(16),
  index_location: z.enum(['start', 'end']).default('end'),
})

export const isArray = ({ metadata }: ZarrNode): boolean => 'shape' in metadata

export const nodeOf = (href: string, metadata: ZarrNode['metadata'], attributes: Attributes): ZarrNode => ({
  href,
  metadata,
  attributes,
  name: href.slice(href.lastIndexOf('/') + 1),
  shape: Array.isArray(metadata.shape) ? metadata.shape : [],
  dimensions: z.array(z.string()).safeParse(metadata.dimension_names ?? attributes._ARRAY_DIMENSIONS).data,
  holdsDates: /M8|datetime64/.test(JSON.stringify(metadata.dtype ?? metadata.data_type ?? '')),
})

/** Throws a plain error that says why the array cannot be read. */
export function parseArray({ href, metadata, attributes }: ZarrNode): ZarrArray {
  const layout = metadata.zarr_format === 3 ? layoutV3(metadata) : layoutV2(metadata)
  const { shape, chunkShape, type, pipeline } = layout
  // NetCDF 3 has no unsigned integers, and files converted from it keep its workaround.
  if (String(attributes._Unsigned) === 'true' && type.kind === 'int')
    type.kind = pipeline.stored.kind = 'uint'
  const dataType = dataTypeOf(type)!
  if (chunkShape.length !== shape.length)
    throw new Error('its chunks and its shape have different numbers of dimensions')
  if (product(chunkShape) * bytesPerSample(dataType) > MAX_CHUNK_BYTES) {
    throw new Error(`its chunks of ${chunkShape.join(' × ')} take more than ${MAX_CHUNK_BYTES / 2 ** 20} MiB`)
  }
  return { ...layout, href, dataType, fill: parseFill(metadata.fill_value, type), attributes }
}

type Layout = Omit<ZarrArray, 'href' | 'dataType' | 'fill' | 'attributes'>

function checked<T>(schema: z.ZodType<T>, value: unknown): T {
  const { data, error } = schema.safeParse(value)
  if (!error) return data
  const { path, message } = error.issues[0]!
  throw new Error(`its metadata is not valid at ${path.join('.')}: ${message}`)
}

function layoutV2(metadata: unknown): Layout {
  const { shape, chunks, dtype, order, compressor, filters, dimension_separator } = checked(arrayV2, metadata)
  const type = parseDtype(dtype)
  const reversed = { name: 'transpose', configuration: { order: shape.map((_, i) => i).reverse() } }
  const codecs = [order === 'F' ? reversed : [], filters ?? [], compressor ?? []].flat()
  return {
    format: 2,
    shape,
    chunkShape: chunks,
    keyPrefix: [],
    separator: dimension_separator ?? '.',
    type,
    pipeline: pipelineOf(codecs, type, chunks),
  }
}

function layoutV3(metadata: unknown): Layout {
  const { shape, data_type, chunk_grid, chunk_key_encoding: keys, codecs } = checked(arrayV3, metadata)
  const type = parseDataType(data_type)
  const outer = chunk_grid.configuration.chunk_shape
  const common = {
    format: 3 as const,
    shape,
    type,
    keyPrefix: keys.name === 'default' ? ['c'] : [],
    separator: keys.configuration?.separator ?? (keys.name === 'default' ? '/' : '.'),
  }
  if (codecs.length !== 1 || codecs[0]?.name !== 'sharding_indexed') {
    return { ...common, chunkShape: outer, pipeline: pipelineOf(codecs, type, outer) }
  }

  const shard = checked(shardingV3, codecs[0].configuration)
  const chunksPerShard = outer.map((size, i) => size / (shard.chunk_shape[i] ?? Number.NaN))
  if (!chunksPerShard.every(Number.isInteger)) throw new Error('its chunks do not divide its shards')
  if (product(chunksPerShard) > MAX_CHUNKS_PER_SHARD) {
    throw new Error(`its shards hold more than ${MAX_CHUNKS_PER_SHARD} chunks`)
  }
  const index = pipelineOf(shard.index_codecs, parseDtype('<u8'), [...chunksPerShard, 2])
  return {
    ...common,
    chunkShape: shard.chunk_shape,
    pipeline: pipelineOf(shard.codecs, type, shard.chunk_shape),
    sharding: {
      chunksPerShard,
      index,
      indexAtEnd: shard.index_location === 'end',
      indexBytes: 16 * product(chunksPerShard) + 4 * index.byteCodecs.length,
    },
  }
}
