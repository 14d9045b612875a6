// Planet's basemap quads: square tiles of Web Mercator, counted from the south-west.
import { WGS84 } from '../geo/crs.js'
import { areaOfPolygons, bboxOf, clipRing, type Polygonal, polygonsOf, signedArea } from '../geo/geometry.js'
import { gridOver, subgrid } from '../geo/grid.js'
import { GeometryMask } from '../geo/rasterize.js'
import { footprintOf, toWgs84 } from '../geo/reproject.js'
import { matrixOf, TILE_SIDE, WEB_MERCATOR } from './matrix-sets.js'
import { type GridTile, type TileGrid, tilesUnder } from './tile-grid.js'

export interface QuadGrid extends TileGrid {
  /** The side of the whole map, in pixels. */
  worldSize: number
}

/** `level` is the zoom level of the web map tiles that have the same resolution. */
export function quadGrid(level: number, tileSize: number): QuadGrid {
  const { crs, bounds } = WEB_MERCATOR
  const { rows, span } = matrixOf(WEB_MERCATOR, level)
  const origin: TileGrid['origin'] = [bounds[0], bounds[1]]
  return { crs, origin, tileSize, span: (span * tileSize) / TILE_SIDE, worldSize: rows * TILE_SIDE }
}

export const quadId = ({ x, y }: GridTile): string => `${x}-${y}`

/** The quads that overlap an area in WGS84, or `undefined` if there are more than `limit`. */
export function quadsOverlapping(area: Polygonal, grid: QuadGrid, limit: number): GridTile[] | undefined {
  const world = gridOver(grid.crs, WEB_MERCATOR.bounds, grid.worldSize, grid.worldSize)
  const found = new Map<string, GridTile>()
  // One polygon at a time, so that an area on both sides of the antimeridian does not span the world.
  for (const rings of polygonsOf(toWgs84(area, WGS84))) {
    const { window } = new GeometryMask(areaOfPolygons([rings]), WGS84, world)
    const quads = window && tilesUnder(grid, subgrid(world, window))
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
