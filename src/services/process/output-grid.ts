import { boxOfCorners, unwrapArea } from '../../engine/geo/antimeridian.js'
import { isGeographic, measuresOf, parseCrs, periodOf, WGS84 } from '../../engine/geo/crs.js'
import { areaOfBbox, bboxOf, geographicBboxOf, type Polygonal } from '../../engine/geo/geometry.js'
import { type Bbox, gridOver } from '../../engine/geo/grid.js'
import type { RenderJob } from '../../engine/render/job.js'
import type { Region } from '../../engine/tiling/cover.js'
import { badRequest } from '../../errors.js'
import { type Bounds, MAX_SIDE, type Size } from './schemas.js'

const DEFAULT_SIDE = 256

/** The pixel grid of a render. */
export type OutputGrid = Pick<RenderJob, 'grid' | 'clip'>

/** `input.bounds` as a box, and as its geometry or else that box. Across the antimeridian, east is beyond the CRS's range. */
export function regionOf({ bbox: given, geometry, properties }: Bounds): Region & { bbox: Bbox } {
  const crs = properties?.crs ? parseCrs(properties.crs) : WGS84
  const period = periodOf(crs)
  const corners = given ? boxOfCorners(given as Bbox, period) : undefined
  const area = geometry ? unwrapArea(geometry, period, corners) : areaOfBbox(corners as Bbox)
  const bbox = corners ?? boxAround(area, period)

  const { degreesPerUnit } = measuresOf(crs)
  const [west, south, east, north] = bbox.map((edge) => edge * degreesPerUnit) as Bbox
  if (!(west < east && south < north && Number.isFinite(east - west + north - south))) {
    throw badRequest('The bounds enclose no area. A bbox is [west, south, east, north].')
  }
  // Global grids reach half a pixel beyond the poles, and some run from 0° to 360°.
  if (isGeographic(crs) && (south < -100 || north > 100 || west < -540 || east > 540)) {
    throw badRequest(
      'The bounds are not in degrees of longitude and latitude. Set their CRS in bounds.properties.crs.',
    )
  }
  return { crs, bbox, area }
}

function boxAround(area: Polygonal, period: number | undefined): Bbox {
  if (!period) return bboxOf(area)
  const [west, south, east, north] = geographicBboxOf(area, period)
  return [west, south, west > east ? east + period : east, north]
}

/** The bbox sets the image's extent and the geometry masks it. */
export function outputGridOf(bounds: Bounds, size: Size | null | undefined): OutputGrid {
  const { crs, bbox, area } = regionOf(bounds)
  const exact = sidesOf(bbox[2] - bbox[0], bbox[3] - bbox[1], size ?? {})
  const [width, height] = exact.map((side) => Math.max(1, Math.round(side))) as [number, number]
  if (width > MAX_SIDE || height > MAX_SIDE) {
    throw badRequest(
      `The image would be ${width} × ${height} pixels, more than the limit of ${MAX_SIDE} per side. Reduce the size.`,
    )
  }
  return { grid: gridOver(crs, bbox, width, height), clip: bounds.geometry ? { area, crs } : undefined }
}

/** If one side is omitted, the pixels are square. */
function sidesOf(across: number, down: number, { width, height, resx, resy }: Size): [number, number] {
  const resolution = resx ?? resy
  if (resolution && (width || height))
    throw badRequest('Give width and height, or resx and resy, but not both.')
  if (resolution) return [across / resolution, down / (resy ?? resolution)]
  if (width) return [width, height ?? (width * down) / across]
  return height ? [(height * across) / down, height] : [DEFAULT_SIDE, DEFAULT_SIDE]
}
