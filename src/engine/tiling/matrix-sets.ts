// The tile pyramids of XYZ and WMTS.
import { type Crs, WGS84 } from '../geo/crs.js'
import type { Bbox, Grid } from '../geo/grid.js'
import { EQUATOR_METRES } from '../geo/reproject.js'
import { tileAt } from './tile-grid.js'

export const TILE_SIDE = 256
export const MAX_ZOOM = 22
const MERCATOR_LATITUDE = 85.0511287798
export const WORLD: Bbox = [-180, -90, 180, 90]

/** A pyramid of square tiles. Each level has twice the rows and columns of the level before. */
export interface TileMatrixSet {
  id: string
  crs: Crs
  urn: string
  bounds: Bbox
}

const HALF = EQUATOR_METRES / 2

export const WEB_MERCATOR: TileMatrixSet = {
  id: 'WebMercatorQuad',
  crs: 'EPSG:3857',
  urn: 'urn:ogc:def:crs:EPSG::3857',
  bounds: [-HALF, -HALF, HALF, HALF],
}

export const TILE_MATRIX_SETS: readonly TileMatrixSet[] = [
  WEB_MERCATOR,
  // Sentinel Hub's name for the same set.
  { ...WEB_MERCATOR, id: 'PopularWebMercator256' },
  { id: 'WorldCRS84Quad', crs: WGS84, urn: 'urn:ogc:def:crs:OGC:1.3:CRS84', bounds: WORLD },
]

/** The nearest latitude that Web Mercator shows. */
export const clampToMercator = (latitude: number): number =>
  Math.max(-MERCATOR_LATITUDE, Math.min(latitude, MERCATOR_LATITUDE))

export function matrixOf({ bounds: [west, south, east, north] }: TileMatrixSet, zoom: number) {
  const rows = 2 ** zoom
  return { rows, columns: (rows * (east - west)) / (north - south), span: (north - south) / rows }
}

/** Rows are counted from the north. Returns `undefined` for a tile outside the pyramid. */
export function tileGrid(
  set: TileMatrixSet,
  { z, x, y }: { z: number; x: number; y: number },
  tileSize = TILE_SIDE,
): Grid | undefined {
  const { rows, columns, span } = matrixOf(set, z)
  if (z > MAX_ZOOM || x >= columns || y >= rows) return undefined
  return tileAt({ crs: set.crs, origin: [set.bounds[0], set.bounds[3]], span, tileSize }, x, -y - 1).grid
}
