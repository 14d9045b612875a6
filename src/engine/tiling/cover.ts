// Which tiles of a grid an area needs.
import type { Point } from '../geo/affine.js'
import { type Crs, projection, WGS84 } from '../geo/crs.js'
import { areaOfPolygons, bboxOf, type Polygonal, polygonsOf, type Ring, ringOfBbox } from '../geo/geometry.js'
import type { Bbox } from '../geo/grid.js'
import { projectRing, toWgs84 } from '../geo/reproject.js'
import { partsWithin } from '../geo/within.js'
import { type Run, runsOver } from './cells.js'
import type { TilingGrid, Zone } from './grids.js'
import { tileBounds } from './tile-grid.js'

/** The largest error allowed in a projected edge. */
const TOLERANCE_METRES = 0.05
/** The reprojection error grows with an edge's length, so edges are split to this fraction of the area's diagonal. */
const LONGEST_EDGE = 1 / 256

export interface Region {
  area: Polygonal
  crs: Crs
}

export interface GridTile {
  /** Unique within the grid, and the same in every job. */
  number: number
  name: string
  crs: Crs
  bbox: Bbox
}

/** Each part of the region is tiled in the zone that it lies in, so tiles overlap only along the borders of zones. */
export function* tilesOver(grid: TilingGrid, region: Region): Generator<GridTile> {
  const { side } = grid
  for (const [zone, { row, from, to }] of runsByZone(grid, region)) {
    for (let column = from; column < to; column++) {
      yield {
        number: (zone.number * 2000 + row + 1000) * 1000 + column + 180,
        name: grid.nameOf(zone, column, row),
        crs: zone.crs,
        bbox: tileBounds({ origin: [0, zone.northing], span: side }, column, row),
      }
    }
  }
}

/** Stops counting once past `limit`. */
export function countTiles(grid: TilingGrid, region: Region, limit = Infinity): number {
  let count = 0
  for (const [, { from, to }] of runsByZone(grid, region)) {
    count += to - from
    if (count > limit) break
  }
  return count
}

function* runsByZone({ zones, side }: TilingGrid, { area, crs }: Region): Generator<[Zone, Run]> {
  const onEarth = polygonsOf(toWgs84(crs === WGS84 ? area : subdivide(area), crs))
  for (const zone of zones) {
    const domain = ringOfBbox(zone.domain)
    // An area in the zone's own CRS is not reprojected, so that one which ends at a tile's edge gains no neighbours.
    const parts =
      crs === zone.crs && crs !== WGS84
        ? within(polygonsOf(area), intoZone(zone)(domain))
        : within(onEarth, domain).map((rings) => rings.map(intoZone(zone)))
    const inTiles = ([x, y]: Point): Point => [x / side, (y - zone.northing) / side]
    for (const run of runsOver(parts.map((rings) => rings.map((ring) => ring.map(inTiles)))))
      yield [zone, run]
  }
}

const within = (polygons: Ring[][], outline: Ring) =>
  polygons.flatMap((polygon) => partsWithin(polygon, [[outline]]))

function intoZone({ crs }: Zone): (ring: Ring) => Ring {
  const how = { project: projection(WGS84, crs), period: undefined, tolerance: TOLERANCE_METRES }
  return (ring) => projectRing(ring, how) ?? []
}

function subdivide(area: Polygonal): Polygonal {
  const [west, south, east, north] = bboxOf(area)
  const longest = LONGEST_EDGE * Math.hypot(east - west, north - south)
  const split = (ring: Ring): Ring =>
    ring.flatMap(([x, y], i) => {
      const [nextX, nextY] = ring[i + 1] ?? [x, y]
      const length = Math.min(Math.ceil(Math.hypot(nextX - x, nextY - y) / longest) || 1, maxPieces(ring))
      const at = (k: number): Point => [x + ((nextX - x) * k) / length, y + ((nextY - y) * k) / length]
      return Array.from({ length }, (_, k) => at(k))
    })
  return areaOfPolygons(polygonsOf(area).map((rings) => rings.map(split)))
}

/** Keeps a ring of many long edges from growing without bound. */
const maxPieces = (ring: Ring) => Math.ceil(10_000 / ring.length)
