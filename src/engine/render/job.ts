import type { Sandbox } from '../evalscript/sandbox.js'
import type { Crs } from '../geo/crs.js'
import type { Area } from '../geo/geometry.js'
import type { Grid } from '../geo/grid.js'
import type { OpenRaster } from '../raster/raster.js'
import type { Resampling } from '../raster/warp.js'
import type { Item } from './item.js'
import type { DefaultUnits } from './units.js'

/** For each input of a job. */
export const MAX_SCENES = 5000

/** One collection's part in a job. */
export interface JobInput {
  /** What the script's `datasource` calls it. */
  id?: string | undefined
  collection: string
  /** Topmost first. */
  items: Item[]
  /** More items matched. That matters unless these fill a simple mosaic. */
  truncated: boolean
  /** Any item of the collection, to tell its bands by when `items` is empty. */
  specimen?: Item | undefined
  /** The time range that was searched, in milliseconds since 1970. */
  from: number
  to: number
  defaultUnits: DefaultUnits
  mosaicRule: 'cover' | 'fill'
  upsampling: Resampling
  downsampling: Resampling
  harmonize: boolean
}

/** Everything that decides a render's pixels, as plain data. */
export interface RenderJob {
  /** The account that the script belongs to. */
  owner: string
  evalscript: string
  grid: Grid
  /** There is no data outside it. */
  clip?: { area: Area; crs: Crs } | undefined
  inputs: JobInput[]
}

export interface RenderTools {
  sandbox: Sandbox
  /** For each input of the job. */
  rasters: OpenRaster[]
  signal?: AbortSignal | undefined
}
