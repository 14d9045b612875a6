import { hasNorthFirst, semiAxesOf, toJson, toProjString, unbound } from './crs-objects.js'
import type { Pointer, Proj } from './library.js'
import { ownProjection } from './transformation.js'

export interface CrsFacts {
  /** Whether its coordinates are angles. They are also on a rotated pole. */
  geographic: boolean
  /** Whether its definition puts latitude or northing first. Our coordinates never do. */
  northFirst: boolean
  /** In degrees if the CRS is geographic, else in metres. */
  unit: number
  /** The width of the world, if x wraps around. */
  period: number | undefined
  semiMajor: number
  semiMinor: number
  /** It may lack the datum, so it is not for transforming. */
  projString: string
}

const CYLINDRICAL = /^\+proj=(merc|webmerc|eqc|cea|mill|gall|cc|comill|patterson) /

export function describeCrs(proj: Proj, whole: Pointer): CrsFacts {
  const crs = unbound(proj, whole)
  const { subtype, axis } = toJson(proj, crs).coordinate_system!
  const first = axis[0]!
  const geographic = subtype === 'ellipsoidal'
  const factor = typeof first.unit === 'string' ? undefined : first.unit.conversion_factor
  // Rounded, so that a grad is 0.9 degrees.
  const unit = factor && geographic ? Number(((factor * 180) / Math.PI).toPrecision(12)) : (factor ?? 1)
  const projString = toProjString(proj, crs) ?? ''
  return {
    geographic,
    northFirst: hasNorthFirst(proj, crs),
    unit,
    period: geographic ? 360 / unit : CYLINDRICAL.test(projString) ? widthOfWorld(proj, crs) : undefined,
    ...semiAxesOf(proj, proj.object('get_ellipsoid', crs)),
    projString,
  }
}

function widthOfWorld(proj: Proj, crs: Pointer): number | undefined {
  const projection = ownProjection(proj, crs)
  const quarter = 90 / describeCrs(proj, proj.object('crs_get_geodetic_crs', crs)).unit
  const [a = 0, b = 0, c = 0] = [-0.9, 0.1, 1.1].map(
    (turns) => proj.transform(projection, turns * quarter, 0)[0],
  )
  // At most one of the two steps crosses the edge of the map.
  const width = 4 * Math.min(Math.abs(b - a), Math.abs(c - b))
  return Number.isFinite(width) && width > 0 ? width : undefined
}
