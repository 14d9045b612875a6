import { type Crs, isGeographic, parseCrs, WGS84 } from '../../engine/geo/crs.js'
import { type Area, areaOfBbox, bboxOf, geographicBboxOf } from '../../engine/geo/geometry.js'
import { type Bbox, type Grid, gridOver } from '../../engine/geo/grid.js'
import { badRequest } from '../../errors.js'
import { type Bounds, MAX_SIDE, type Size } from './schemas.js'

const DEFAULT_SIDE = 256
const WEB_MERCATOR_WIDTH = 2 * Math.PI * 6_378_137

/** Where a render's pixels lie. */
export interface Frame {
  grid: Grid
  /** There is no data outside it. */
  clip?: { area: Area; crs: Crs } | undefined
}

/** `input.bounds` as a box, and as its geometry or else that box. Across the antimeridian, east runs past the map. */
export function regionOf({ bbox: given, geometry, properties }: Bounds): {
  crs: Crs
  bbox: Bbox
  area: Area
} {
  const crs = properties?.crs ? parseCrs(properties.crs) : WGS84
  const geographic = isGeographic(crs)
  const bbox = [...(given ?? (geographic ? geographicBboxOf : bboxOf)(geometry as Area))] as Bbox
  if (bbox[0] > bbox[2] && geographic) bbox[2] += 360
  if (bbox[0] > bbox[2] && crs === 'EPSG:3857') bbox[2] += WEB_MERCATOR_WIDTH

  const [west, south, east, north] = bbox
  if (!(west < east && south < north && Number.isFinite(east - west + north - south))) {
    throw badRequest('The bounds enclose no area. A bbox is [west, south, east, north].')
  }
  // Global grids reach half a pixel beyond the poles, and some run from 0° to 360°.
  if (geographic && (south < -100 || north > 100 || west < -540 || east > 540)) {
    throw badRequest(
      'The bounds are not in degrees of longitude and latitude. Name their CRS in bounds.properties.crs.',
    )
  }
  return { crs, bbox, area: geometry ?? areaOfBbox(bbox) }
}

/** The bbox frames the image and the geometry masks it. */
export function frameOf(bounds: Bounds, size: Size | null | undefined, maxSide = MAX_SIDE): Frame {
  const { crs, bbox, area } = regionOf(bounds)
  const exact = sidesOf(bbox[2] - bbox[0], bbox[3] - bbox[1], size ?? {})
  const [width, height] = exact.map((side) => Math.max(1, Math.round(side))) as [number, number]
  if (width > maxSide || height > maxSide) {
    throw badRequest(`The image would be ${width} × ${height} pixels, over the limit of ${maxSide} a side.`)
  }
  return { grid: gridOver(crs, bbox, width, height), clip: bounds.geometry ? { area, crs } : undefined }
}

/** A side that is left out makes the pixels square. */
function sidesOf(across: number, down: number, { width, height, resx, resy }: Size): [number, number] {
  const resolution = resx ?? resy
  if (resolution && (width || height))
    throw badRequest('Give width and height, or resx and resy, but not both.')
  if (resolution) return [across / resolution, down / (resy ?? resolution)]
  if (width) return [width, height ?? (width * down) / across]
  return height ? [(height * across) / down, height] : [DEFAULT_SIDE, DEFAULT_SIDE]
}
