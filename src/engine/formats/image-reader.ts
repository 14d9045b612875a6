// What a format implements whose image is one file. `imageFileFormat` makes a format of it.
import type { Files, StoredFile } from '../files.js'
import type { Window } from '../geo/grid.js'
import type { RasterCache, Sized } from '../raster/cache.js'
import type { Samples } from '../raster/samples.js'
import type { ImageInfo } from './format.js'
import type { Georeference } from './georeference.js'

/** An image whose coarsest level is larger than this is slow to show whole. */
export const MAX_FAST_TOP_LEVEL_SIDE = 1024

export interface Size {
  width: number
  height: number
}

/** What the file itself says, before its sidecars. Plain data, because callers share it through the cache. */
export interface ImageHeader extends Omit<ImageInfo, 'levels' | 'sidecars' | 'sources'>, Sized {
  /** Full resolution first, then the overviews from fine to coarse. */
  sizes: [Size, ...Size[]]
  /** Whether the overviews are made from the image as it is read, so that those of a sidecar are better. */
  overviewsAreSampled?: boolean
  georeference: Georeference
  /** Whether `readPart` gives a mask, at every level. */
  hasMask?: boolean
  /** Set for a file that is made of other files. */
  container?: {
    /** With those of nested containers. */
    fileCount: number
    /** The most that one band has, with those of nested containers. */
    sourceCount: number
  }
}

/** One caller's means of opening files. */
export interface OpenContext {
  files: Files
  cache: RasterCache
  revision?: string | undefined
  /** The containers through which a file was reached, from the outside in. */
  containers: readonly string[]
}

export type ReadBytes = (offset: number, length: number) => Promise<Buffer>

/** The version of a file that a header describes. */
export interface ImageFile<Header> {
  href: string
  header: Header
  context: OpenContext
  /** Reads that start in the same turn of the event loop are merged. */
  read: ReadBytes
  cached<T extends Sized>(key: string, load: () => Promise<T>): Promise<T>
  isCached(key: string): boolean
}

/** A window of one level. The bands exist, and none is repeated. */
export interface ImagePart {
  level: number
  window: Window
  bands: readonly number[]
  /** See `Raster.read`. */
  isolated?: boolean | undefined
}

export interface ImageReader<Header extends ImageHeader> {
  /** In lower case, the preferred one first. Without any, no sidecar places or describes the image. */
  worldExtensions: readonly string[]
  readHeader(file: StoredFile, context: OpenContext): Promise<Header>
  /** A plane for each band of `part`, and a mask that is 0 where the file hides them. */
  readPart(
    file: ImageFile<Header>,
    part: ImagePart,
  ): Promise<{ planes: Samples[]; mask?: Samples | undefined }>
  bytesToRead(file: ImageFile<Header>, part: ImagePart): number | Promise<number>
  /** For a format whose header does not give the file's length: throws if it is cut short. Only `inspect` calls it. */
  checkEnd?(file: ImageFile<Header>): Promise<void>
  /** For a container: checks the files that it is made of, and gives the version of each href. */
  inspectSources?(file: ImageFile<Header>): Promise<Map<string, string>>
}
