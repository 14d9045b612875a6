import { LRUCache } from 'lru-cache'
import proj4 from 'proj4'
import { badRequest } from '../../errors.js'
import type { Point } from './affine.js'
import { epsgDefinition } from './epsg.js'

/** `EPSG:<code>`, or a PROJ string or WKT where there is no code. Coordinates are always x, y. */
export type Crs = string

/** Gives NaN for a point outside the valid area of the other CRS. */
export type Projection = (x: number, y: number) => Point

export const WGS84: Crs = 'EPSG:4326'

const MAX_DEFINITION_LENGTH = 20_000
/** How WKT 2 and GDAL's WKT 1 carry a PROJ string, which then overrides the rest. */
const EMBEDDED_PROJ = /(?:REMARK\["PROJ CRS string: |EXTENSION\["PROJ4",\s*")(\+[^"]+)"/

/** Parsing a definition is as slow as projecting 100 points, and a render needs it about 12 times. */
const PARSED = new LRUCache({ max: 256, memoMethod: (definition: string) => new proj4.Proj(definition) })

/** Reads the URL, URN and short forms of an EPSG code, and CRS84. */
export function parseCrs(name: string): Crs {
  if (/(^|[:/])CRS:?84$/i.test(name)) return WGS84
  const code = /(?:^|[:/=])EPSG(?:[:/][\d.]*)?[:/](\d+)$/i.exec(name)?.[1]
  if (!code || !isUsable(`EPSG:${code}`)) {
    throw badRequest(`Unknown CRS "${name}". Use a name such as http://www.opengis.net/def/crs/EPSG/0/32633.`)
  }
  return `EPSG:${code}`
}

/** Reads a CRS as files give it: by name, in WKT or as a PROJ string. Prefers an EPSG code. */
export function parseCrsDefinition(definition: string): Crs {
  const text = definition.trim()
  if (text.length > MAX_DEFINITION_LENGTH) throw badRequest('The definition of the CRS is too long.')
  if (!/\+proj=|\[/.test(text)) return parseCrs(text)
  const code = /(?:AUTHORITY|ID)\["EPSG",\s*"?(\d+)"?\]\s*\]$/.exec(text)?.[1]
  if (code && isUsable(`EPSG:${code}`)) return `EPSG:${code}`
  if (text.includes('Mercator_Auxiliary_Sphere')) return 'EPSG:3857'
  if (/^GEOGCS\["(GCS_WGS_1984|WGS 84)"/.test(text)) return WGS84
  const utm = /^PROJCS\["WGS_1984_UTM_Zone_(\d\d?)([NS])"/.exec(text)
  if (utm) return wgs84Utm(Number(utm[1]), utm[2] === 'S')
  const crs = EMBEDDED_PROJ.exec(text)?.[1] ?? text
  if (!isUsable(crs)) throw badRequest(`Cannot project the CRS "${crs.slice(0, 200)}".`)
  return crs
}

export const wgs84Utm = (zone: number, south: boolean): Crs => `EPSG:${(south ? 32700 : 32600) + zone}`

/** The UTM zone at the centre of a box in WGS84. */
export const utmZoneOf = ([west, south, east, north]: readonly [number, number, number, number]): Crs =>
  wgs84Utm(Math.min(Math.floor(((west + east) / 2 + 180) / 6) + 1, 60), south + north < 0)

export function epsgOf(crs: Crs): number | undefined {
  return crs.startsWith('EPSG:') ? Number(crs.slice(5)) : undefined
}

/** A PROJ string or WKT. */
export const definitionOf = (crs: Crs): string => epsgDefinition(crs) ?? EMBEDDED_PROJ.exec(crs)?.[1] ?? crs

export function isGeographic(crs: Crs): boolean {
  return /(?:^|\s)\+proj=(longlat|latlong)|^GEOG(CS|CRS)/.test(definitionOf(crs))
}

/** The ellipsoid of a CRS, and the length of its unit where that is a length. */
export function measuresOf(crs: Crs): { semiMajor: number; semiMinor: number; metersPerUnit: number } {
  const parsed = PARSED.memo(definitionOf(crs)) as unknown as { a: number; b: number; to_meter?: number }
  return { semiMajor: parsed.a, semiMinor: parsed.b, metersPerUnit: parsed.to_meter ?? 1 }
}

/** WKT for clients, of a CRS that has no EPSG code. PROJ, and so GDAL, reads the string in the remark. */
export function wktOf(crs: Crs): string {
  const definition = definitionOf(crs)
  if (!definition.startsWith('+')) return definition
  const { semiMajor: a, semiMinor: b, metersPerUnit } = measuresOf(crs)
  const datum = `DATUM["unknown",ELLIPSOID["unknown",${a},${a === b ? 0 : a / (a - b)}]]`
  const remark = `REMARK["PROJ CRS string: ${definition}"]`
  if (isGeographic(crs)) {
    const axes = 'AXIS["longitude",east],AXIS["latitude",north],ANGLEUNIT["degree",0.0174532925199433]'
    return `GEOGCRS["unknown",${datum},CS[ellipsoidal,2],${axes},${remark}]`
  }
  const conversion = `CONVERSION["unknown",METHOD["PROJ-based operation method: ${definition}"]]`
  const axes = `AXIS["(E)",east],AXIS["(N)",north],LENGTHUNIT["${metersPerUnit === 1 ? 'metre' : 'unknown'}",${metersPerUnit}]`
  return `PROJCRS["unknown",BASEGEOGCRS["unknown",${datum}],${conversion},CS[Cartesian,2],${axes},${remark}]`
}

function isUsable(crs: Crs): boolean {
  if (crs.startsWith('EPSG:') && !epsgDefinition(crs)) return false
  try {
    return measuresOf(crs).semiMajor > 0
  } catch {
    return false
  }
}

export function projection(from: Crs, to: Crs): Projection {
  if (from === to) return (x, y) => [x, y]
  const [source, target] = [definitionOf(from), definitionOf(to)]
  const converter = proj4(PARSED.memo(source), PARSED.memo(target))
  // Some axes point west or south. proj4's axis option would also apply a WKT's latitude-first order, so we do not use it.
  const [fromX, fromY] = axisSigns(source)
  const [toX, toY] = axisSigns(target)
  return (x, y) => {
    try {
      const [u, v] = converter.forward<Point>([x * fromX, y * fromY])
      return Number.isFinite(u + v) ? [u * toX, v * toY] : [Number.NaN, Number.NaN]
    } catch {
      return [Number.NaN, Number.NaN]
    }
  }
}

function axisSigns(definition: string): Point {
  const axes = /\+axis=(\w+)/.exec(definition)?.[1] ?? ''
  return [axes.includes('w') ? -1 : 1, axes.includes('s') ? -1 : 1]
}
