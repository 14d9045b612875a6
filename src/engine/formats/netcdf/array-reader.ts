import pMap from 'p-map'
import { messageOf } from '../../../errors.js'
import { MAX_CHUNK_BYTES } from '../../raster/chunks.js'
import { bytesPerSample, type Samples } from '../../raster/samples.js'
import { dataTypeOf, owned, type StoredType, samplesOf, toMachineOrder } from '../../raster/stored-type.js'
import { checkCoordinateSize, product } from '../cf/group.js'
import { damaged } from './cursor.js'
import { checkFilters, unfilter } from './hdf5/filters.js'
import type { Container, FileArray, StoredChunk } from './model.js'
import type { Source } from './source.js'

/** Values that are not in chunks are read and cached in slabs of up to this size. */
const SLAB_BYTES = 256 * 1024
/** So that a coordinate does not keep the thread that scans a folder busy. */
const MAX_COORDINATE_BYTES = 32 * 1024 * 1024
const PARALLEL_CHUNKS = 64

/** For C order: the distance between neighbours along each dimension. */
const stridesOf = (shape: readonly number[]): number[] => shape.map((_, i) => product(shape.slice(i + 1)))

/** The shape of a run of values that lie one after another in the file. */
function slabShape({ shape, type, layout }: FileArray): number[] {
  const strides = stridesOf(shape)
  const interleaved = layout.kind === 'contiguous' && (layout.recordBytes ?? 0) > strides[0]! * type.size
  return shape.map((length, i) => {
    const fitting = Math.floor(SLAB_BYTES / type.size / strides[i]!)
    return interleaved && i === 0 ? 1 : Math.max(1, Math.min(length, fitting))
  })
}

/** Fetches and decodes the chunks of one array, given their positions in the chunk grid. */
export class ArrayReader {
  readonly chunkShape: readonly number[]
  readonly strides: readonly number[]
  readonly #source: Source
  readonly #container: Container
  readonly #array: FileArray
  readonly #chunkBytes: number

  /** Throws a plain error that says why the array cannot be read. */
  constructor(source: Source, container: Container, array: FileArray) {
    const { layout, type, shape } = array
    if (layout.kind === 'unsupported') throw new Error(layout.reason)
    if (shape.includes(0)) throw new Error('it has no values')
    if (layout.kind === 'chunked') checkFilters(layout.filters)
    if (layout.kind === 'compact' && layout.bytes.length !== product(shape) * type.size) {
      throw damaged(source.href, `the values of "${array.name}" do not fit its shape`)
    }
    this.chunkShape =
      layout.kind === 'chunked' ? layout.chunkShape : layout.kind === 'compact' ? shape : slabShape(array)
    this.strides = stridesOf(this.chunkShape)
    this.#source = source
    this.#container = container
    this.#array = array
    this.#chunkBytes = product(this.chunkShape) * type.size
    const decodedSize = type.kind === 'number' ? bytesPerSample(dataTypeOf(type.number)!) : type.size
    this.#checkChunkSize(product(this.chunkShape) * decodedSize, MAX_CHUNK_BYTES)
  }

  /** Through the cache. Undefined for a chunk that was never written. */
  async read(position: readonly number[], type: StoredType): Promise<Samples | undefined> {
    const { samples } = await this.#source.cached(['chunk', this.#array.id, position], async () => {
      const bytes = await this.#decode(position)
      if (bytes) toMachineOrder(bytes, type)
      return { samples: bytes && samplesOf(bytes, type), byteLength: (bytes?.length ?? 0) * widening(type) }
    })
    return samples
  }

  async storedBytes(position: readonly number[]): Promise<number> {
    return (await this.#locate(position))?.length ?? 0
  }

  /** The stored elements of a coordinate, which has up to two dimensions. Throws if some were never written. */
  async readAll(): Promise<Uint8Array> {
    const { shape, type } = this.#array
    const [[rows = 1, columns = 1], [height = 1, width = 1]] = [shape, this.chunkShape]
    const across = Math.ceil(columns / width)
    const chunks = Math.ceil(rows / height) * across
    checkCoordinateSize(rows * columns, chunks)
    this.#checkChunkSize(this.#chunkBytes, MAX_COORDINATE_BYTES)
    if (rows * columns * type.size > MAX_COORDINATE_BYTES) {
      throw new Error(`it takes more than ${MAX_COORDINATE_BYTES / 2 ** 20} MiB`)
    }
    const all = new Uint8Array(rows * columns * type.size)
    const copy = async (index: number) => {
      const [row, column] = [Math.floor(index / across), index % across]
      const bytes = await this.#decode([row, column].slice(0, shape.length))
      if (!bytes) throw new Error('its values were not written')
      const [top, left] = [row * height, column * width]
      if (width === columns)
        return all.set(bytes.subarray(0, all.length - top * width * type.size), top * width * type.size)
      const length = Math.min(width, columns - left) * type.size
      for (let y = top, from = 0; y < Math.min(rows, top + height); y++, from += width * type.size) {
        all.set(bytes.subarray(from, from + length), (y * columns + left) * type.size)
      }
    }
    await pMap(Array(chunks).keys(), copy, { concurrency: PARALLEL_CHUNKS })
    return all
  }

  #checkChunkSize(bytes: number, limit: number): void {
    if (bytes <= limit) return
    throw new Error(`its chunks of ${this.chunkShape.join(' × ')} take more than ${limit / 2 ** 20} MiB`)
  }

  async #locate(position: readonly number[]): Promise<StoredChunk | undefined> {
    const { layout, shape, type } = this.#array
    if (layout.kind === 'chunked') return this.#container.findChunk!(layout, position, this.#chunkBytes)
    if (layout.kind !== 'contiguous' || layout.address === undefined) return undefined
    const steps = stridesOf(shape).map((stride, i) => (i === 0 && layout.recordBytes) || stride * type.size)
    const corner = position.map((at, i) => at * this.chunkShape[i]!)
    return {
      address: corner.reduce((sum, at, i) => sum + at * steps[i]!, layout.address),
      length: product(corner.map((at, i) => Math.min(this.chunkShape[i]!, shape[i]! - at))) * type.size,
      skipped: 0,
    }
  }

  /** The caller may change the bytes. */
  async #decode(position: readonly number[]): Promise<Uint8Array | undefined> {
    const { layout, name } = this.#array
    if (layout.kind === 'compact') return new Uint8Array(layout.bytes)
    const chunk = await this.#locate(position)
    if (!chunk) return undefined
    const invalid = (why: string) => damaged(this.#source.href, `cannot decode a chunk of "${name}" (${why})`)
    // Incompressible data grows a little in any codec.
    if (chunk.length > 2 * this.#chunkBytes + 65_536) throw invalid(`it claims ${chunk.length} bytes`)
    const stored = await this.#source.range(chunk.address, chunk.length)
    if (layout.kind !== 'chunked') return new Uint8Array(stored)
    const isEdge = position.some((at, i) => (at + 1) * this.chunkShape[i]! > layout.extent.shape[i]!)
    const filters = isEdge && !layout.filtersEdges ? [] : layout.filters
    const bytes = await unfilter(stored, filters, chunk.skipped, this.#chunkBytes).catch((error) => {
      throw invalid(messageOf(error))
    })
    return bytes.buffer === stored.buffer ? new Uint8Array(bytes) : owned(bytes)
  }
}

/** Half floats become single ones. */
const widening = (type: StoredType) => (8 * bytesPerSample(dataTypeOf(type)!)) / type.bits
