import { unwrapArea } from '../geo/antimeridian.js'
import { parseCrs, WGS84 } from '../geo/crs.js'
import { areaSchema, flatBbox } from '../geo/geometry.js'
import type { Grid, Window } from '../geo/grid.js'
import { GeometryMask } from '../geo/rasterize.js'
import type { Item } from './item.js'
import type { Mask } from './masks.js'

/** An item's cover geometry, or else its footprint, on a grid. It is projected on first use. */
export class ItemOutline {
  /** Pixels outside a cover geometry are not data. A footprint only shows roughly where the data is. */
  readonly isCover: boolean
  readonly #shape: { geometry?: unknown; crs?: unknown }
  readonly #bbox: Item['bbox']
  readonly #grid: Grid
  #drawn: GeometryMask | undefined

  constructor({ properties, geometry, bbox }: Pick<Item, 'properties' | 'geometry' | 'bbox'>, grid: Grid) {
    this.isCover = properties['swath:cover'] != null
    this.#shape = this.isCover ? Object(properties['swath:cover']) : { geometry }
    this.#bbox = bbox
    this.#grid = grid
  }

  mask(window: Window): Mask {
    if (!this.#drawn) {
      const area = areaSchema.safeParse(this.#shape.geometry).data
      if (!area) return undefined
      const crs = parseCrs(String(this.#shape.crs ?? WGS84))
      const whole = crs === WGS84 ? unwrapArea(area, 360, this.#bbox && flatBbox(this.#bbox)) : area
      this.#drawn = new GeometryMask(whole, crs, this.#grid)
    }
    return this.#drawn.mask(window)
  }

  /** Keeps every pixel if the item has no cover geometry. */
  cover(window: Window): Mask {
    return this.isCover ? this.mask(window) : undefined
  }
}
