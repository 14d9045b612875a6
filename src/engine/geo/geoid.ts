import { unavailable } from '../../errors.js'
import type { Point } from './affine.js'
import { gridFiles } from './proj/files.js'
import { cachedOperation, type Operation, ProjError } from './proj/library.js'

/** The names under which PROJ distributes the EGM2008 geoid. */
export const GEOID_GRIDS = ['us_nga_egm08_25.tif', 'egm08_25.gtx']

/**
 * The height of the EGM2008 geoid above the WGS 84 ellipsoid, in metres, at each longitude and latitude. It is NaN
 * outside the grid. Gives undefined if the operator's folder has no such grid: pass no points to ask only that.
 */
export function geoidHeights(points: readonly Point[]): Float64Array | undefined {
  const grid = GEOID_GRIDS.find((wanted) => gridFiles().some(({ name }) => name === wanted))
  if (!grid) return undefined
  if (points.length === 0) return new Float64Array()
  const operation = openGeoid(grid)
  return Float64Array.from(points, ([longitude, latitude]) => {
    const [, , height] = operation((longitude * Math.PI) / 180, (latitude * Math.PI) / 180)
    return Number.isFinite(height) ? height : Number.NaN
  })
}

function openGeoid(grid: string): Operation {
  const pipeline = `+proj=vgridshift +grids=${grid} +multiplier=1`
  try {
    return cachedOperation(pipeline, (proj) => {
      const pointer = proj.call('create', pipeline)
      if (!pointer) throw new ProjError(proj.error)
      return { pointer }
    })
  } catch (cause) {
    throw unavailable(`The geoid ${grid} in the server's --proj-grids folder cannot be read.`, { cause })
  }
}
