import { WGS84 } from '../geo/crs.js'
import { type Area, areaOfPolygons, bboxOf, clipRing, polygonsOf, signedArea } from '../geo/geometry.js'
import { type Grid, gridOver, subgrid } from '../geo/grid.js'
import { Stencil } from '../geo/rasterize.js'
import { EQUATOR_METRES, footprintOf, toWgs84 } from '../geo/reproject.js'
import { type Tile, Tiles } from './tile.js'

/** A basemap is cut into square quads of Web Mercator, counted from the south-west. */
export interface QuadGrid {
  /** The zoom level of web map tiles whose resolution it has. */
  level: number
  quadSize: number
}

const HALF = EQUATOR_METRES / 2

export const quadsAcross = ({ level, quadSize }: QuadGrid): number => Math.ceil((256 * 2 ** level) / quadSize)

/** All the pixels of a basemap. */
export const worldGrid = ({ level }: QuadGrid): Grid =>
  gridOver('EPSG:3857', [-HALF, -HALF, HALF, HALF], 256 * 2 ** level, 256 * 2 ** level)

/** The quads under a part of the world grid. */
export const quadsUnder = (grid: Grid, { quadSize }: QuadGrid): Tiles =>
  new Tiles(grid, { originX: -HALF, originY: -HALF, tileSize: quadSize })

export const quadId = ({ x, y }: Tile): string => `${x}-${y}`

/** The quads that share some ground with an area in WGS84. Nothing if there are more than `limit`. */
export function quadsMeeting(area: Area, grid: QuadGrid, limit: number): Tile[] | undefined {
  const world = worldGrid(grid)
  const found = new Map<string, Tile>()
  // Part by part, so that an area on both sides of the antimeridian does not span the world.
  for (const rings of polygonsOf(toWgs84(area, WGS84))) {
    const { window } = new Stencil(areaOfPolygons([rings]), WGS84, world)
    const quads = window ? quadsUnder(subgrid(world, window), grid) : undefined
    if (quads && quads.count > 20 * limit) return undefined
    for (const quad of quads ?? []) {
      const box = bboxOf(footprintOf(quad.grid))
      const shared = rings
        .map((ring) => clipRing(ring, box))
        .map((ring) => (ring.length > 0 ? Math.abs(signedArea(ring)) : 0))
      if (shared.reduce((outer, hole) => outer - hole) > 1e-14) found.set(quadId(quad), quad)
    }
  }
  return found.size > limit ? undefined : [...found.values()]
}
