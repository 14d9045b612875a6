import { createRequire } from 'node:module'
import { type Crs, definitionOf, epsgOf, isGeographic } from './crs.js'
import type { Bbox } from './grid.js'

const require = createRequire(import.meta.url)

/** The two polar grids whose first axis is northing. */
const UPS_NORTH_FIRST = [32661, 32761]

/** Whether EPSG puts latitude or northing first in this CRS, as WMS 1.3.0 and GMLJP2 then do. */
export function isNorthFirst(crs: Crs): boolean {
  const code = epsgOf(crs) ?? 0
  if (isGeographic(crs) || UPS_NORTH_FIRST.includes(code)) return true
  if (/\+lat_0=-?90\b/.test(definitionOf(crs)) && /\+proj=(stere|laea)\b/.test(definitionOf(crs)))
    return false
  try {
    // These definitions name their axes only where easting comes first.
    const { wkt } = require(`epsg-index/s/${code}.json`) as { wkt: string | null }
    return Boolean(wkt?.startsWith('PROJCS') && !/AXIS\["[^"]*",(EAST|WEST)\],AXIS/.test(wkt))
  } catch {
    return false
  }
}

export const swapAxes = ([a, b, c, d]: Bbox): Bbox => [b, a, d, c]
