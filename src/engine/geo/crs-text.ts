// From any text that names or defines a CRS, to the one form that Swath stores and compares.
import { badRequest } from '../../errors.js'
import { COMMON_CRS, recognizeCommonCrs, WGS84 } from './common-crs.js'
import { createCrs, namingCrs, toJson, toWkt, unbound, unusableCrs } from './proj/crs-objects.js'
import { describeCrs } from './proj/describe.js'
import { epsgCodeOf } from './proj/identify.js'
import { type Pointer, type Proj, ProjError, tryProj, withProj } from './proj/library.js'
import { ownProjection } from './proj/transformation.js'

const MAX_NESTING = 16
/** As PROJ recognizes the Earth. */
const EARTH_RADIUS = 6_378_137
const EARTH_TOLERANCE = 0.007
const DEFINITION = /^\{|^\w+\s*[[(]|(^|[\s+])(proj|init)=/
/** How WKT 2 carries a PROJ string, which then overrides the rest. */
const EMBEDDED_PROJ = /REMARK\["PROJ CRS string: (\+[^"]+)"\]\s*\]$/
const CRS84 = /^([\w:/.-]*[:/])?CRS:?84h?$|^WGS ?84$/i
const CODE = /^(?:\S*[:/=])?(EPSG|ESRI)(?:[:/][\d.]*)?(?:[:/]|\.xml#)(\d+)(?: \+no_defs)?$/i
/** The short, URN and URL forms. Each captures the horizontal part. */
const COMPOUND_CODE = /^(EPSG:\d+)\+(?:EPSG:)?\d+$|^urn:ogc:def:crs,crs:([^,]+),|\/crs-compound\?1=([^&]+)&/i
/** Older software gives ESRI's codes as EPSG's. */
const ESRI_RANGE = /^EPSG:(?=(5[34]\d{3}|10\d{4})$)/

export function normalizeCrs(given: string): string {
  const text = EMBEDDED_PROJ.exec(given)?.[1] ?? given
  const code = codeIn(text)
  if (code) return COMMON_CRS.has(code) ? code : normalizeCode(code, text)
  // PROJ would search its database for any other text, and take the nearest name.
  if (!DEFINITION.test(text) || text.includes('\0')) throw unknownCrs(text)
  if (/\bproj=pipeline\b/.test(text)) throw unusableCrs(text, 'it is a pipeline, not a CRS')
  if (nestingOf(text) > MAX_NESTING)
    throw unusableCrs(text, `it is nested more than ${MAX_NESTING} levels deep`)
  try {
    return recognizeCommonCrs(text) ?? normalizeDefinition(text)
  } catch (error) {
    // This build of PROJ fails on a code that it does not know, or that is not a number. A definition is whole without.
    const plain = withoutCodes(text)
    if (plain === text) throw error
    return normalizeDefinition(plain)
  }
}

/** PROJ ignores the members of PROJJSON that it does not know. */
const withoutCodes = (text: string): string =>
  text.replace(/,\s*(?:AUTHORITY|ID)\[[^[\]]*\]/g, '').replace(/"id"\s*:/g, '"former_id":')

function codeIn(text: string): string | undefined {
  const name = COMPOUND_CODE.exec(text)?.slice(1).find(Boolean) ?? text
  if (name.length > 200) return undefined
  if (CRS84.test(name)) return WGS84
  const [, authority, code] = CODE.exec(name) ?? []
  return authority && `${authority}:${code}`.toUpperCase().replace(ESRI_RANGE, 'ESRI:')
}

const unknownCrs = (name: string) =>
  badRequest(
    `Unknown CRS "${name.slice(0, 200)}". Use a name such as http://www.opengis.net/def/crs/EPSG/0/32633, WKT, PROJJSON or a PROJ string.`,
  )

function nestingOf(text: string): number {
  let [depth, deepest] = [0, 0]
  for (const [bracket] of text.replace(/"[^"]*"/g, '').matchAll(/[[\]{}()]/g)) {
    depth += '[{('.includes(bracket) ? 1 : -1
    deepest = Math.max(deepest, depth)
  }
  return deepest
}

function normalizeCode(code: string, name: string): string {
  if (!tryProj((proj) => proj.object('create', code))) throw unknownCrs(name)
  // Earlier versions of PROJ shift its datum by 78 m, and this one does not.
  if (code === 'EPSG:26592')
    throw unusableCrs(code, 'it is deprecated, and has no datum shift. Use EPSG:3004')
  const common = validate(code)
  // The horizontal part of a compound or 3D CRS has a code of its own.
  const id = withProj((proj) => toJson(proj, createCrs(proj, code)).id)
  return common ?? (id ? `${id.authority}:${id.code}` : code)
}

function normalizeDefinition(text: string): string {
  const known = validate(text) ?? epsgCodeOf(text)
  if (known || text.startsWith('+')) return known ?? text
  return tryProj((proj) => toWkt(proj, createCrs(proj, text))) ?? text
}

/** Throws unless the CRS can be transformed. Gives the common CRS that it equals, if there is one. */
function validate(text: string): string | undefined {
  return namingCrs(text, () =>
    withProj((proj) => {
      const whole = createCrs(proj, text)
      const crs = unbound(proj, whole)
      const { projString, unit, semiMajor, northFirst, geographic } = describeCrs(proj, crs)
      if (Math.abs(semiMajor / EARTH_RADIUS - 1) > EARTH_TOLERANCE)
        throw new ProjError('it is for another celestial body than the Earth')
      checkProjection(proj, crs)
      if (whole !== crs) return checkGrids(proj, whole)
      // A PROJ string shows neither the unit of angles nor the order of the axes.
      return unit === 1 && (geographic || !northFirst) ? recognizeCommonCrs(projString) : undefined
    }),
  )
}

/** Quicker than preparing a shift to WGS 84, which a request may not need. */
function checkProjection(proj: Proj, crs: Pointer): void {
  const { pointer } = ownProjection(proj, crs)
  const inverse = proj.object('coordoperation_create_inverse', pointer)
  // There is none where PROJ found several candidates, which it has then prepared already.
  if (inverse && !proj.call('coordoperation_is_instantiable', inverse))
    throw new ProjError('PROJ cannot compute its projection in both directions')
}

/** PROJ accepts a CRS whose grid is missing, and then fails on every point. */
function checkGrids(proj: Proj, bound: Pointer): undefined {
  const shift = proj.object('crs_get_coordoperation', bound)
  if (proj.call('coordoperation_is_instantiable', shift)) return
  const { parameters } = toJson(proj, shift) as { parameters?: { value: unknown }[] }
  throw new ProjError(
    `it needs the grid ${parameters?.[0]?.value}, which is not in the server's --proj-grids folder`,
  )
}
