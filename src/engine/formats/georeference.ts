import { messageOf, SwathError } from '../../errors.js'
import type { Affine } from '../geo/affine.js'
import {
  type ControlPoint,
  controlPointModel,
  MAX_CONTROL_POINTS,
  UnusableControlPoints,
} from '../geo/control-points.js'
import { type Crs, parseCrs } from '../geo/crs.js'
import type { Size } from './image-reader.js'

/** What a file says about its position. */
export interface Georeference {
  transform?: Affine | undefined
  /** Gives nothing if the file names no CRS, and throws if it names one that we cannot use. */
  parseCrs?(): Crs | undefined
  /** The sidecar that names the CRS, if the image itself does not. */
  crsFile?: string | undefined
  /** They place a file that has no transform. One more than the limit shows that there are too many. */
  controlPoints?: ControlPoint[] | undefined
  /** Whether GDAL's XML lists control points, which are not read. */
  hasControlPoints?: boolean
}

/** The file lacks a position, or a CRS that we can use. */
export class Unplaced extends SwathError {
  constructor(message: string) {
    super(400, 'DATA_UNREADABLE', message)
  }
}

export type Placement = { crs: Crs; transform: Affine } | { crs: Crs; controlPoints: ControlPoint[] }

export function placeImage(href: string, stated: Georeference, fallbackCrs: Crs | undefined): Placement {
  const { transform, controlPoints } = stated
  if (transform?.every(Number.isFinite) && transform[0] * transform[4] !== transform[1] * transform[3])
    return { crs: chooseCrs(href, stated, fallbackCrs), transform }
  if (controlPoints) return { crs: chooseCrs(href, stated, fallbackCrs), controlPoints }
  throw new Unplaced(
    stated.hasControlPoints
      ? `${href} is georeferenced by control points only, which Swath reads from GeoTIFF tags and not from XML. Put it on a grid with gdalwarp -of COG.`
      : `${href} has no georeferencing. Add it with gdal_translate -of COG -a_srs and -a_ullr.`,
  )
}

/** The grid of an image at full resolution, which is approximate if there is a model. */
export function gridOfImage(href: string, placement: Placement, { width, height }: Size) {
  if ('transform' in placement) return { grid: { ...placement, width, height } }
  const { controlPoints, crs } = placement
  if (controlPoints.length > MAX_CONTROL_POINTS)
    throw new Unplaced(
      `${href} has more than the limit of ${MAX_CONTROL_POINTS} control points. Put it on a grid with gdalwarp -of COG.`,
    )
  try {
    const model = controlPointModel(controlPoints, crs, { width, height })
    return { grid: model.approximate, model }
  } catch (error) {
    if (!(error instanceof UnusableControlPoints)) throw error
    throw new Unplaced(
      `${href} has control points that ${error.message}. Correct them, or put it on a grid with gdalwarp -of COG.`,
    )
  }
}

function chooseCrs(href: string, stated: Georeference, fallbackCrs: Crs | undefined): Crs {
  let problem =
    'has no CRS, so its georeferencing is incomplete. Assign one with gdal_translate -of COG -a_srs.'
  for (const parse of [stated.parseCrs, () => fallbackCrs && parseCrs(fallbackCrs)]) {
    try {
      const crs = parse?.()
      if (crs) return crs
    } catch (error) {
      const place = stated.crsFile ? `, in ${stated.crsFile},` : ''
      problem = `has a CRS${place} that Swath cannot use. Reproject it with gdalwarp -of COG -t_srs. ${messageOf(error)}`
    }
  }
  throw new Unplaced(`${href} ${problem}`)
}

export function tryPlaceImage(...args: Parameters<typeof placeImage>) {
  try {
    return placeImage(...args)
  } catch {
    return undefined
  }
}
