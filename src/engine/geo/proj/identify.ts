import { EQUATOR_METRES, WGS84 } from '../common-crs.js'
import { createCrs, toJson, unbound } from './crs-objects.js'
import { describeCrs } from './describe.js'
import { type Pointer, type Proj, tryProj, withProj } from './library.js'
import { transformationBetween } from './transformation.js'

/** PROJ's confidence in a CRS that is equivalent, but has another name. */
const EQUIVALENT = 70
const TOLERANCE_METRES = 0.1
const SHARES = [0.1, 0.5, 0.9]

/**
 * The EPSG code of a CRS, if it states one or matches one by name, and if that code puts points in the same places.
 * Writers edit definitions and leave the code in, or add a datum shift of their own.
 */
export function epsgCodeOf(text: string): string | undefined {
  const found = tryProj((proj) => {
    const whole = createCrs(proj, text)
    const crs = unbound(proj, whole)
    const match = toJson(proj, crs).id?.authority === 'EPSG' ? crs : matchingCandidate(proj, crs)
    // PROJ has compared a candidate already. Its code may also have shifts that the names in a .prj file do not find.
    const isCompared = match !== crs && whole === crs
    return match ? { code: `EPSG:${toJson(proj, match).id?.code}`, isCompared } : undefined
  })
  if (!found) return undefined
  const { code, isCompared } = found
  // The code may be newer than our database.
  return isCompared || (tryProj((proj) => createCrs(proj, code)) && agree(text, code)) ? code : undefined
}

function matchingCandidate(proj: Proj, crs: Pointer): Pointer {
  const json = toJson(proj, crs)
  // To PROJ, an unknown datum matches every datum on its ellipsoid.
  if (/unknown|unnamed/i.test(`${json.name} ${(json.base_crs ?? json).datum?.name}`)) return 0
  let best = 0
  const [confidences = 0] = proj.results(1, 'i32', (address) => {
    best = proj.firstOf('identify', crs, 'EPSG', 0, address)
  })
  proj.defer('int_list_destroy', confidences)
  return best && proj.readInteger(confidences) >= EQUIVALENT ? best : 0
}

function agree(text: string, code: string): boolean {
  const [west = 0, south = 0, east = 0, north = 0] = withProj((proj) =>
    proj.results(4, 'double', (...addresses) =>
      proj.call('get_area_of_use', createCrs(proj, code), ...addresses, 0),
    ),
  )
  const [stated, official] = [transformationBetween(WGS84, text), transformationBetween(WGS84, code)]
  const { geographic, unit } = withProj((proj) => describeCrs(proj, createCrs(proj, code)))
  const tolerance = TOLERANCE_METRES / unit / (geographic ? EQUATOR_METRES / 360 : 1)
  const width = east - west + (east < west ? 360 : 0)
  return SHARES.every((across) =>
    SHARES.every((up) => {
      const place = [west + across * width, south + up * (north - south)] as const
      const [a, b] = [stated(...place), official(...place)]
      return Math.hypot(a[0] - b[0], a[1] - b[1]) < tolerance
    }),
  )
}
