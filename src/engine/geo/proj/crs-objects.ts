// PROJ's CRS objects: how they are made from text, described, and written out again.
import { badRequest } from '../../../errors.js'
import { type Pointer, type Proj, ProjError } from './library.js'

/** Values of PJ_TYPE. */
export const TYPE = {
  ellipsoid: 1,
  meridian: 2,
  datum: 3,
  geographic2d: 12,
  geographic3d: 13,
  projected: 15,
  compound: 16,
  bound: 19,
  derivedProjected: 27,
}
const HORIZONTAL = [TYPE.geographic2d, TYPE.projected, TYPE.derivedProjected]

/** Values of PJ_WKT_TYPE. */
export const WKT = { wkt2: 2, wkt2Simplified: 3, wkt1: 4 }

/** The parts of PROJJSON that we read or replace. */
export interface ProjJson {
  type?: string
  name?: string
  id?: { authority: string; code: string | number } | undefined
  base_crs?: ProjJson
  source_crs?: ProjJson
  datum?: ProjJson
  datum_ensemble?: ProjJson
  coordinate_system?: { subtype: string; axis: ProjJsonAxis[] }
  [member: string]: unknown
}

interface ProjJsonAxis {
  name: string
  abbreviation: string
  direction: string
  /** The factor gives metres or radians. */
  unit: string | { type: string; name: string; conversion_factor: number }
}

export function unusableCrs(text: string, reason: string) {
  const name = text.length > 200 ? `${text.slice(0, 200)}...` : text
  return badRequest(`Cannot use the CRS "${name}": ${reason.slice(0, 300).replace(/\.$/, '')}.`)
}

/** Turns a failure of PROJ into an error that names the CRS. */
export function namingCrs<T>(text: string, use: () => T): T {
  try {
    return use()
  } catch (error) {
    throw error instanceof ProjError ? unusableCrs(text, error.message) : error
  }
}

export const typeOf = (proj: Proj, object: Pointer): number => proj.callPlain('get_type', object)

/** A bound CRS is another CRS with a stated shift to WGS 84. */
export const unbound = (proj: Proj, crs: Pointer): Pointer =>
  typeOf(proj, crs) === TYPE.bound ? proj.object('get_source_crs', crs) : crs

/** The two horizontal axes of a CRS. Throws if it has none. */
export function createCrs(proj: Proj, text: string): Pointer {
  const isProjString = /^\+?\w+=/.test(text)
  const whole = proj.object('create', isProjString && !/\btype=crs\b/.test(text) ? `${text} +type=crs` : text)
  if (!whole) throw unusableCrs(text, proj.error || 'PROJ cannot read it')
  if (!proj.callPlain('is_crs', whole)) throw unusableCrs(text, 'it is not a CRS')
  const crs = horizontalPart(proj, whole)
  if (!crs || !HORIZONTAL.includes(typeOf(proj, unbound(proj, crs))))
    throw unusableCrs(text, 'it is neither geographic nor projected')
  return crs
}

function horizontalPart(proj: Proj, crs: Pointer): Pointer {
  const inner = unbound(proj, crs)
  if (typeOf(proj, inner) !== TYPE.compound) return proj.object('crs_demote_to_2D', 0, crs)
  const part = horizontalPart(proj, proj.object('crs_get_sub_crs', inner, 0))
  if (inner === crs || !part) return part
  const [hub, shift] = [proj.object('get_target_crs', crs), proj.object('crs_get_coordoperation', crs)]
  return proj.object('crs_create_bound_crs', part, hub, shift)
}

/** Whether the definition puts latitude or northing first. Our coordinates never do. */
export function hasNorthFirst(proj: Proj, crs: Pointer): boolean {
  const [first, second] = toJson(proj, unbound(proj, crs)).coordinate_system!.axis as [
    ProjJsonAxis,
    ProjJsonAxis,
  ]
  // Around a pole, both axes point north or both point south.
  if (first.direction === second.direction) return /^northing/i.test(first.name)
  return first.direction === 'north' && second.direction === 'east'
}

export const toJson = (proj: Proj, object: Pointer): ProjJson =>
  JSON.parse(proj.text(proj.call('as_projjson', object, ['MULTILINE=NO'])) ?? '{}')

export const toWkt = (proj: Proj, crs: Pointer, dialect = WKT.wkt2): string | undefined =>
  proj.text(proj.call('as_wkt', crs, dialect, ['MULTILINE=NO']))

export const toProjString = (proj: Proj, crs: Pointer): string | undefined =>
  proj.text(proj.call('as_proj_string', crs, 0, 0))

export function semiAxesOf(proj: Proj, ellipsoid: Pointer): { semiMajor: number; semiMinor: number } {
  const [semiMajor = 0, semiMinor = 0] = proj.results(2, 'double', (a, b) =>
    proj.call('ellipsoid_get_parameters', ellipsoid, a, b, 0, 0),
  )
  return { semiMajor, semiMinor }
}
