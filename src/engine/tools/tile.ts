import { isGeographic } from '../geo/crs.js'
import { type Bbox, boundsOf, type Grid, gridOver, pixelSizeOf } from '../geo/grid.js'

export interface Tiling {
  originX: number
  originY: number
  /** By default that of the image. */
  pixelSize?: number | undefined
  tileSize: number
  /** Narrows tiles towards the poles in a geographic CRS, which keeps their pixels square on the ground. */
  conformal?: boolean | undefined
}

/** Counted eastward and northward from the origin. */
export interface Tile {
  x: number
  y: number
  grid: Grid
}

export const TILE_FIELD = /\{(tilex|tiley)(?::(\d{0,2})d)?\}/g

export class Tiles implements Iterable<Tile> {
  readonly #crs: string
  readonly #tiling: Tiling
  readonly #span: number
  /** The first tile in each direction, and the one after the last. */
  readonly #range: Bbox

  constructor(grid: Grid, tiling: Tiling) {
    this.#crs = grid.crs
    this.#tiling = tiling
    this.#span = tiling.tileSize * (tiling.pixelSize ?? pixelSizeOf(grid)[0])
    this.#range = boundsOf(grid).map((edge, side) => {
      const tiles = (edge - (side % 2 ? tiling.originY : tiling.originX)) / this.#span
      return side < 2 ? Math.floor(tiles + 1e-9) : Math.ceil(tiles - 1e-9)
    }) as Bbox
  }

  get count(): number {
    const [left, bottom, right, top] = this.#range
    return (right - left) * (top - bottom)
  }

  at(x: number, y: number): Tile {
    const { originX, originY, tileSize, conformal } = this.#tiling
    const span = this.#span
    const box: Bbox = [
      originX + x * span,
      originY + y * span,
      originX + (x + 1) * span,
      originY + (y + 1) * span,
    ]
    const narrowing = conformal && isGeographic(this.#crs) ? Math.cos(((box[1] + box[3]) * Math.PI) / 360) : 1
    return { x, y, grid: gridOver(this.#crs, box, Math.max(Math.round(tileSize * narrowing), 1), tileSize) }
  }

  *[Symbol.iterator](): Iterator<Tile> {
    const [left, bottom, right, top] = this.#range
    for (let y = top - 1; y >= bottom; y--) for (let x = left; x < right; x++) yield this.at(x, y)
  }
}

/** Fills `{tilex}` and `{tiley}`, which may carry a width as in Python: `{tilex:06d}`. */
export function tileName(template: string, { x, y }: Pick<Tile, 'x' | 'y'>): string {
  return template.replace(TILE_FIELD, (_, field: string, width = '') => {
    const value = field === 'tilex' ? x : y
    const sign = value < 0 ? '-' : ''
    return sign + String(Math.abs(value)).padStart(Number(width) - sign.length, '0')
  })
}
