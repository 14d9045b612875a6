// What NetCDF-3 and HDF5 files have in common. All of it is plain data, so that it can be cached.
import type { StoredType } from '../../raster/stored-type.js'
import type { Attributes, CfArray } from '../cf/group.js'

/** `size` is in bytes. Text of a variable length lies in a heap, and the element only points to it. */
export type ElementType = { size: number } & (
  | { kind: 'number'; number: StoredType }
  | { kind: 'text' | 'heapText' | 'reference' | 'references' }
  | { kind: 'other'; name: string }
)

export interface Filter {
  id: number
  name: string
  parameters: number[]
}

/** Uncompressed values in C order. In NetCDF-3, the records of all variables are interleaved. */
export interface Contiguous {
  kind: 'contiguous'
  /** Undefined if nothing was written. */
  address: number | undefined
  recordBytes?: number | undefined
}

export interface Chunked {
  kind: 'chunked'
  chunkShape: number[]
  /** As stored. `Infinity` marks an unlimited dimension. */
  extent: { shape: number[]; maxShape: number[] }
  index: 'btree1' | 'single' | 'implicit' | 'fixedArray' | 'extensibleArray' | 'btree2'
  /** Of the index. Undefined if nothing was written. */
  address: number | undefined
  /** For a single chunk with filters. */
  single?: { length: number; skipped: number }
  filtersEdges: boolean
  filters: Filter[]
}

export type Layout =
  Contiguous | Chunked | { kind: 'compact'; bytes: Uint8Array } | { kind: 'unsupported'; reason: string }

export interface FileAttributes {
  attributes: Attributes
  /** The size in bits of each attribute that is a float. */
  floatBits: Map<string, number>
}

export interface FileArray extends CfArray, FileAttributes {
  /** Tells it from the other arrays of its file. */
  id: number
  type: ElementType
  layout: Layout
  /** The value of what was never written. */
  fill: number | undefined
  /** For each dimension, its HDF5 dimension scale, which may be in any group. */
  scales?: (FileArray | undefined)[]
}

export interface FileGroup {
  attributes: Attributes
  arrays: FileArray[]
  groups: string[]
  /** The reason for each member that cannot be followed. */
  skipped: Map<string, string>
  byteLength: number
}

export interface StoredChunk {
  address: number
  length: number
  /** Bit n is set if filter n was not applied. */
  skipped: number
}

/** One of the two file formats. */
export interface Container {
  /** Undefined if there is no such group. */
  readGroup(path: readonly string[]): Promise<FileGroup | undefined>
  /** Undefined for a chunk that was never written. */
  findChunk?(
    layout: Chunked,
    position: readonly number[],
    chunkBytes: number,
  ): Promise<StoredChunk | undefined>
  heapTexts?(elements: Uint8Array): Promise<string[]>
}
