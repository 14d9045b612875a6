import { WGS84 } from '../../../engine/geo/crs.js'
import { flatBbox, geographicBboxOf } from '../../../engine/geo/geometry.js'
import { type Grid, gridOver } from '../../../engine/geo/grid.js'
import type { Item } from '../../../engine/image/item.js'
import { badRequest } from '../../../errors.js'

/** A grid over an item, with pixels that are square on the ground and `side` of them along its longer edge. */
export function gridOverItem({ id, bbox, geometry }: Item, side: number): Grid {
  const isArea = geometry?.type === 'Polygon' || geometry?.type === 'MultiPolygon'
  const [west, south, given, north] = flatBbox(bbox ?? (isArea ? geographicBboxOf(geometry) : [0, 0, 0, 0]))
  const east = given < west ? given + 360 : given
  const aspect = ((east - west) * Math.cos(((south + north) * Math.PI) / 360)) / (north - south)
  if (!(aspect > 0 && aspect < Infinity)) throw badRequest(`The item "${id}" covers no area.`)
  const pixels = (share: number) => Math.max(1, Math.round(side * Math.min(share, 1)))
  return gridOver(WGS84, [west, south, east, north], pixels(aspect), pixels(1 / aspect))
}
