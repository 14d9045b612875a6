// Square tiles counted from an origin. Order tiles, basemap quads and map tiles are all made here.
import { type Crs, isGeographic, periodOf } from '../geo/crs.js'
import { type Bbox, boundsOf, type Grid, gridOver } from '../geo/grid.js'

export interface TileGrid {
  crs: Crs
  origin: [x: number, y: number]
  /** The side of a tile, in the units of the CRS. */
  span: number
  /** The side of a tile, in pixels. */
  tileSize: number
  /** In a geographic CRS, gives tiles fewer columns towards the poles, which keeps pixels square on the ground. */
  conformal?: boolean | undefined
}

/** Counted eastward and northward from the origin. */
export interface GridTile {
  x: number
  y: number
  grid: Grid
}

export function tileBounds(
  { origin: [left, bottom], span }: Pick<TileGrid, 'origin' | 'span'>,
  x: number,
  y: number,
): Bbox {
  return [left + x * span, bottom + y * span, left + (x + 1) * span, bottom + (y + 1) * span]
}

export function tileAt(tiles: TileGrid, x: number, y: number): GridTile {
  const { crs, tileSize, conformal } = tiles
  const box = tileBounds(tiles, x, y)
  const narrowing =
    conformal && isGeographic(crs) ? Math.cos(((box[1] + box[3]) * Math.PI) / periodOf(crs)!) : 1
  return { x, y, grid: gridOver(crs, box, Math.max(Math.round(tileSize * narrowing), 1), tileSize) }
}

/** The tiles that overlap a grid in the same CRS, row by row from the north. */
export function tilesUnder(tiles: TileGrid, grid: Grid): Iterable<GridTile> & { count: number } {
  const [left, bottom, right, top] = boundsOf(grid).map((edge, side) => {
    const index = (edge - tiles.origin[side % 2]!) / tiles.span
    return side < 2 ? Math.floor(index + 1e-9) : Math.ceil(index - 1e-9)
  }) as Bbox
  return {
    count: (right - left) * (top - bottom),
    *[Symbol.iterator]() {
      for (let y = top - 1; y >= bottom; y--) for (let x = left; x < right; x++) yield tileAt(tiles, x, y)
    },
  }
}
