// Coordinate reference systems. PROJ handles all but the common ones.
import { LRUCache } from 'lru-cache'
import { badRequest, SwathError } from '../../errors.js'
import type { Point } from './affine.js'
import { COMMON_CRS, commonProjection, WGS84, wgs84Utm } from './common-crs.js'
import { normalizeCrs } from './crs-text.js'
import { createCrs, namingCrs, toWkt, unusableCrs, WKT } from './proj/crs-objects.js'
import { type CrsFacts, describeCrs } from './proj/describe.js'
import { tryProj, withProj } from './proj/library.js'
import { transformationBetween } from './proj/transformation.js'

export { WGS84, wgs84Utm }

/**
 * A code such as `EPSG:32633`, or else a PROJ string or WKT. Coordinates are in the CRS's own units, with longitude or
 * easting first.
 */
export type Crs = string

/** Gives NaN for a point outside the valid area of the other CRS. */
export type Projection = (x: number, y: number) => Point

const METRES_PER_DEGREE = 111_320
const MAX_DEFINITION_LENGTH = 20_000

/** Failures are kept too, since each feature of a file may name the same CRS. */
const PARSED = new LRUCache<string, Crs | SwathError>({ max: 256 })
const FACTS = new LRUCache({
  max: 256,
  memoMethod: (crs: Crs) => namingCrs(crs, () => withProj((proj) => describeCrs(proj, createCrs(proj, crs)))),
})

const factsOf = (crs: Crs): CrsFacts => COMMON_CRS.get(crs) ?? FACTS.memo(crs)

/**
 * Reads a code in its URL, URN or short form, WKT, PROJJSON or a PROJ string. Drops any vertical part, and prefers an
 * EPSG code. Throws a 400 that names the CRS if it cannot be transformed to WGS 84.
 */
export function parseCrs(given: string): Crs {
  if (COMMON_CRS.has(given)) return given
  if (given.length > MAX_DEFINITION_LENGTH)
    throw badRequest(
      `The definition of the CRS is longer than the limit of ${MAX_DEFINITION_LENGTH} characters.`,
    )
  let result = PARSED.get(given)
  if (!result) {
    try {
      result = normalizeCrs(given.trim())
    } catch (error) {
      if (!(error instanceof SwathError)) throw error
      result = error
    }
    PARSED.set(given, result)
  }
  if (result instanceof SwathError) throw result
  return result
}

/** The UTM zone at the centre of a box in WGS84. */
export const utmZoneOf = ([west, south, east, north]: readonly [number, number, number, number]): Crs =>
  wgs84Utm(Math.min(Math.floor(((west + east) / 2 + 180) / 6) + 1, 60), south + north < 0)

export function epsgOf(crs: Crs): number | undefined {
  return crs.startsWith('EPSG:') ? Number(crs.slice(5)) : undefined
}

/** A PROJ string that shows the projection. It may lack the datum. */
export const definitionOf = (crs: Crs): string => factsOf(crs).projString

/** Whether the coordinates are angles: of any unit, and perhaps about a rotated pole. */
export const isGeographic = (crs: Crs): boolean => factsOf(crs).geographic

/** Whether the definition puts latitude or northing first, as WMS 1.3.0 and GMLJP2 then do. */
export const isNorthFirst = (crs: Crs): boolean => factsOf(crs).northFirst

/** The width of the world, in a CRS whose x axis wraps around. */
export const periodOf = (crs: Crs): number | undefined => factsOf(crs).period

/** The ellipsoid of a CRS, and the size of its unit. Of the two sizes, the one that does not apply is 1. */
export function measuresOf(crs: Crs) {
  const { semiMajor, semiMinor, geographic, unit } = factsOf(crs)
  return { semiMajor, semiMinor, metersPerUnit: geographic ? 1 : unit, degreesPerUnit: geographic ? unit : 1 }
}

/** The length of the CRS's unit, at the equator if that is an angle. */
export function unitInMetres(crs: Crs): number {
  const { geographic, unit } = factsOf(crs)
  return geographic ? unit * METRES_PER_DEGREE : unit
}

const WKTS = new LRUCache<string, string>({ max: 256 })

/** WKT 2, or a shorter form if a file has room for only `maxBytes`. */
export function wktOf(crs: Crs, maxBytes = Infinity): string {
  const key = `${maxBytes} ${crs}`
  let wkt = WKTS.get(key)
  for (const dialect of [WKT.wkt2, WKT.wkt2Simplified, WKT.wkt1]) {
    wkt ??= tryProj((proj) => toWkt(proj, createCrs(proj, crs), dialect))
    if (wkt && Buffer.byteLength(wkt) > maxBytes) wkt = undefined
  }
  if (!wkt) throw unusableCrs(crs, 'it has no WKT that fits in this format')
  WKTS.set(key, wkt)
  return wkt
}

export function projection(from: Crs, to: Crs): Projection {
  if (from === to) return (x, y) => [x, y]
  if (COMMON_CRS.has(from) && COMMON_CRS.has(to)) return commonProjection(from, to)
  const operation = transformationBetween(from, to)
  return (x, y) => {
    const [u, v] = operation(x, y)
    return Number.isFinite(u + v) ? [u, v] : [Number.NaN, Number.NaN]
  }
}
