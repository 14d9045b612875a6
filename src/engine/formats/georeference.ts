import { messageOf, SwathError, unreadable } from '../../errors.js'
import type { Affine } from '../geo/affine.js'
import { type Crs, parseCrs } from '../geo/crs.js'

/** What a file says about its position. */
export interface Georeference {
  transform?: Affine | undefined
  /** Gives nothing if the file names no CRS, and throws if it names one that we cannot use. */
  parseCrs?(): Crs | undefined
  hasControlPoints?: boolean
}

/** The file names no CRS, or none that we can use. */
export class MissingCrs extends SwathError {}

export function placeImage(href: string, stated: Georeference, fallbackCrs: Crs | undefined) {
  const { transform } = stated
  if (!transform?.every(Number.isFinite) || transform[0] * transform[4] === transform[1] * transform[3]) {
    throw unreadable(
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
      problem = `has a CRS that Swath cannot use. Reproject it with gdalwarp -of COG -t_srs. ${messageOf(error)}`
    }
  }
  throw new MissingCrs(400, 'DATA_UNREADABLE', `${href} ${problem}`)
}
