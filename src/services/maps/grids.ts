import { type Crs, WGS84 } from '../../engine/geo/crs.js'
import { geographicBboxOf } from '../../engine/geo/geometry.js'
import { type Bbox, type Grid, gridOver } from '../../engine/geo/grid.js'
import { EQUATOR_METRES } from '../../engine/geo/reproject.js'
import type { Item } from '../../engine/render/item.js'
import { badRequest } from '../../errors.js'

export const TILE_SIDE = 256
export const MAX_ZOOM = 22
export const MERCATOR_LATITUDE = 85.0511287798
export const WORLD: Bbox = [-180, -90, 180, 90]

/** A pyramid of square tiles, each level with twice the rows and columns of the one before. */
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
  // Sentinel Hub's name for the same.
  { ...WEB_MERCATOR, id: 'PopularWebMercator256' },
  { id: 'WorldCRS84Quad', crs: WGS84, urn: 'urn:ogc:def:crs:OGC:1.3:CRS84', bounds: WORLD },
]

export function matrixOf({ bounds: [west, south, east, north] }: TileMatrixSet, zoom: number) {
  const rows = 2 ** zoom
  return { rows, columns: (rows * (east - west)) / (north - south), span: (north - south) / rows }
}

export interface Tile {
  z: number
  x: number
  y: number
}

/** Nothing for a tile outside the pyramid. */
export function tileGrid(set: TileMatrixSet, { z, x, y }: Tile, side = TILE_SIDE): Grid | undefined {
  const { rows, columns, span } = matrixOf(set, z)
  if (z > MAX_ZOOM || x >= columns || y >= rows) return undefined
  const [left, top] = [set.bounds[0] + x * span, set.bounds[3] - y * span]
  return gridOver(set.crs, [left, top - span, left + span, top], side, side)
}

/** A STAC bbox without its heights. */
export const flatBbox = (bbox: number[]): Bbox =>
  (bbox.length === 6 ? [bbox[0], bbox[1], bbox[3], bbox[4]] : bbox) as Bbox

/** A grid over an item, with pixels that are square on the ground and `side` of them along its longer edge. */
export function gridAround({ id, bbox, geometry }: Item, side: number): Grid {
  const isArea = geometry?.type === 'Polygon' || geometry?.type === 'MultiPolygon'
  const [west, south, given, north] = flatBbox(bbox ?? (isArea ? geographicBboxOf(geometry) : [0, 0, 0, 0]))
  const east = given < west ? given + 360 : given
  const aspect = ((east - west) * Math.cos(((south + north) * Math.PI) / 360)) / (north - south)
  if (!(aspect > 0 && aspect < Infinity)) throw badRequest(`The item "${id}" covers no area.`)
  const pixels = (share: number) => Math.max(1, Math.round(side * Math.min(share, 1)))
  return gridOver(WGS84, [west, south, east, north], pixels(aspect), pixels(1 / aspect))
}
