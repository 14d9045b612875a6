import { messageOf, SwathError } from '../../errors.js'
import type { Affine } from '../geo/affine.js'
import { type Crs, parseCrs } from '../geo/crs.js'

/** What a file says about its position. */
export interface Georeference {
  transform?: Affine | undefined
  /** Gives nothing if the file names no CRS, and throws if it names one that we cannot use. */
  parseCrs?(): Crs | undefined
  /** The sidecar that names the CRS, if the image itself does not. */
  crsFile?: string | undefined
  hasControlPoints?: boolean
}

/** The file lacks a position, or a CRS that we can use. */
export class Unplaced extends SwathError {
  constructor(message: string) {
    super(400, 'DATA_UNREADABLE', message)
  }
}

export function placeImage(href: string, stated: Georeference, fallbackCrs: Crs | undefined) {
  const { transform } = stated
  if (!transform?.every(Number.isFinite) || transform[0] * transform[4] === transform[1] * transform[3]) {
    throw new Unplaced(
      stated.hasControlPoints
        ? `${href} is georeferenced by control points only. Put it on a grid with gdalwarp -of COG.`
        : `${href} has no georeferencing. Add it with gdal_translate -of COG -a_srs and -a_ullr.`,
    )
  }
  let problem =
    'has no CRS, so its georeferencing is incomplete. Assign one with gdal_translate -of COG -a_srs.'
  for (const parse of [stated.parseCrs, () => fallbackCrs && parseCrs(fallbackCrs)]) {
    try {
      const crs = parse?.()
      if (crs) return { crs, transform }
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
