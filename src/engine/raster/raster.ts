import type { ControlPointModel } from '../geo/control-points.js'
import type { Grid, Window } from '../geo/grid.js'
import type { Locations } from '../locate.js'
import type { DataType, Samples } from './samples.js'

/** Names one georeferenced image: a file, or one time step of a cube's variable. */
export interface RasterRef extends Locations {
  /** The id of a format in the registry. By default it follows from the extension. */
  format?: string
  /** For a cube that keeps several variables under one href. */
  variable?: string
  /** Present for a cube. 0 if the variable has no time dimension. */
  timeIndex?: number
  /** For a source that names no CRS of its own. */
  crs?: string
  /** The names of the file's sidecars. Without them, sidecars are looked for only if it cannot be placed. */
  sidecars?: string[] | undefined
  /** Under a new revision, the reader checks the storage again before it uses anything cached. */
  revision?: string
  /** Bands that hide no other, even if the file tags them as alpha. */
  notAlpha?: number[] | undefined
  /** For a Sentinel-1 GRD image: its calibration file, and the table in it that gives the wanted backscatter. */
  calibration?: (Locations & { table: string }) | undefined
}

export interface RasterBand {
  dataType: DataType
  nodata?: number
  scale?: number
  offset?: number
  description?: string
  /** The file's own, if a sidecar gives another. */
  ownDescription?: string
  unit?: string
  /** As the file tags it. `rgb` is one of the three colours of an RGB image. */
  colour?: 'rgb' | 'alpha'
}

/** One band over a window, row by row. */
export interface Plane {
  values: Samples
  /** 0 where a mask or alpha band hides the pixel. The no-data value is not applied here. */
  mask?: Uint8Array
}

export interface Raster {
  readonly href: string
  readonly bands: readonly RasterBand[]
  /** Full resolution first, then the overviews from fine to coarse. */
  readonly levels: readonly [Grid, ...Grid[]]
  /** Set if control points place the image. The transforms of `levels` are then only approximate. */
  readonly controlPoints?: ControlPointModel | undefined
  /** Whether a mask or an alpha band may hide pixels. */
  readonly hasMask?: boolean
  /** Whether a copy of the file alone would lack something, because of its sidecars or sources. */
  readonly needsOtherFiles?: boolean
  /**
   * Reads bands (from 0) over a window inside a level. The planes may be shared: do not write to them. `isolated` says
   * that the caller will not read the windows beside this one.
   */
  read(level: number, window: Window, bands: readonly number[], isolated?: boolean): Promise<Plane[]>
  /** The stored bytes that `read` would fetch with an empty cache. */
  bytesToRead(level: number, window: Window, bands: readonly number[]): Promise<number>
}

/** The same raster with another `read`. */
export function withRead(raster: Raster, read: Raster['read']): Raster {
  const { href, bands, levels, controlPoints, hasMask, needsOtherFiles } = raster
  return {
    href,
    bands,
    levels,
    controlPoints,
    hasMask,
    needsOtherFiles,
    read,
    bytesToRead: (...args) => raster.bytesToRead(...args),
  }
}

/** Opens rasters for one caller, through caches that all callers of a thread share. */
export type OpenRaster = (ref: RasterRef) => Promise<Raster>
