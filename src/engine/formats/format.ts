// What a format implements. To add one, see "Adding a format" in docs/formats.md.
import type { JsonObject } from '../exact-json.js'
import type { Files } from '../files.js'
import type { Crs } from '../geo/crs.js'
import type { Grid } from '../geo/grid.js'
import type { RasterCache } from '../raster/cache.js'
import type { Raster, RasterBand, RasterRef } from '../raster/raster.js'
import type { SampleType } from '../raster/stored-type.js'

interface Format<Kind, Info> {
  kind: Kind
  /** Stored in jobs, so it never changes. */
  id: string
  /** For messages. */
  name: string
  /** The `type` of the STAC assets that we write. */
  mediaType: string
  /** Matches the types that other catalogs use too. */
  mediaTypes: RegExp
  /** In lower case, without the dot. */
  extensions: readonly string[]
  /** For a format that is a folder: the names of the files that mark one. */
  folderMarkers?: readonly string[]
  /** Whether an asset is a raster only if it names a variable of its file, in `swath:variable`. */
  needsVariable?: boolean
  /** Of two copies of a band, the one with the lower rank is read. */
  rank: number
  /** Reads all that ingestion needs, without a cache and without pixels. */
  inspect(files: Files, href: string, options?: InspectOptions): Promise<Info>
  /** Must call `files.open`, which checks access, before it looks in the cache. */
  open(files: Files, cache: RasterCache, ref: RasterRef): Promise<Raster>
}

/** One image of one or more bands, such as a GeoTIFF. */
export interface ImageFormat extends Format<'image', ImageInfo> {
  /** Those of the names of files beside an image that are its sidecars. */
  sidecarsAmong(href: string, names: readonly string[]): string[]
}
/** Named variables, which may have time steps, such as a Zarr group. */
export type CubeFormat = Format<'cube', CubeInfo>
export type RasterFormat = ImageFormat | CubeFormat

export interface InspectOptions {
  /** Overrides the CRS of a cube. */
  crs?: Crs | undefined
  /** Treat a cube's unlabelled x and y as degrees if their values fit. */
  guessDegrees?: boolean
  /** For a cube that is one file: the path of a group in it. */
  group?: readonly string[]
  /** The names of an image's sidecars, from a listing. Without them, the storage is asked for each possible name. */
  sidecars?: readonly string[] | undefined
}

export interface ImageInfo {
  /** Changes with the file, its sidecars and its sources. */
  version: string
  /** Full resolution first, then the overviews. */
  levels: [Grid, ...Grid[]]
  bands: RasterBand[]
  sampleType: SampleType
  /** Metadata items, such as an acquisition date. */
  tags: Map<string, string>
  /** Why it will be slow to read. Each completes "x.tif …". */
  slowBecause: string[]
  /** The names of the sidecars that `open` needs. */
  sidecars?: string[] | undefined
  /** For a VRT: the files that it is made of, at any depth. */
  sources?: string[] | undefined
}

export interface CubeInfo {
  /** Ends in a slash if it is a folder. */
  href: string
  attributes: JsonObject
  variables: CubeVariable[]
  /** In milliseconds, in stored order. Absent if no variable has a time. */
  times?: number[]
  /** The reason for each variable that cannot be used. */
  skipped: Map<string, string>
  /** Subfolders or groups that may be cubes too. */
  groups: string[]
}

export interface CubeVariable {
  name: string
  /** What `open` gets. If it is the cube's own href, `open` gets the name too, as `variable`. */
  href: string
  /** Used there in place of the name, for a variable in a group. */
  path?: string
  grid: Grid
  /** Whether the CRS was guessed from the range of the coordinates. */
  guessed: boolean
  bands: RasterBand[]
  /** For a variable with further dimensions: their values in each band, such as `850`. */
  labels?: string[] | undefined
  sampleType: SampleType
  /** A variable without a time axis is the same at every step. */
  hasTime: boolean
  attributes: JsonObject
  /** The format's own description of the array. */
  metadata: JsonObject
}
