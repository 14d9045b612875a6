import type { Grid, Window } from '../geo/grid.js'
import type { DataType, Samples } from './samples.js'

/** Names one georeferenced image: a GeoTIFF, or one time step of a Zarr array. */
export interface RasterRef {
  href: string
  /** Present for Zarr, whose href is that of the array. 0 where it has no time dimension. */
  timeIndex?: number
  /** For a source that names no CRS of its own. */
  crs?: string
  /** Cached headers and chunks are used only under the same revision of the item. */
  revision?: string
}

export interface RasterBand {
  dataType: DataType
  nodata?: number
  scale?: number
  offset?: number
  description?: string
}

/** One band over a window, row by row. */
export interface Plane {
  values: Samples
  /** 0 where an internal mask or alpha band hides the pixel. The no-data value is not applied here. */
  mask?: Uint8Array
}

export interface Raster {
  readonly href: string
  readonly bands: readonly RasterBand[]
  /** Full resolution first, then ever coarser overviews. */
  readonly levels: readonly [Grid, ...Grid[]]
  /** Reads bands (from 0) over a window inside a level. The planes may be shared: do not write to them. */
  read(level: number, window: Window, bands: readonly number[]): Promise<Plane[]>
  /** The stored bytes that `read` would fetch with an empty cache. */
  bytesToRead(level: number, window: Window, bands: readonly number[]): Promise<number>
}

/** Opens rasters for one caller, through caches that all callers of a thread share. */
export type OpenRaster = (ref: RasterRef) => Promise<Raster>
