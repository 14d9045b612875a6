// WGS 84, its UTM zones and Web Mercator. proj4js is exact for these, so most servers never start PROJ.
import proj4 from 'proj4'
import type { Point } from './affine.js'
import type { CrsFacts } from './proj/describe.js'

export const WGS84: string = 'EPSG:4326'
export const EQUATOR_METRES = 2 * Math.PI * 6_378_137

export const wgs84Utm = (zone: number, south: boolean): string => `EPSG:${(south ? 32700 : 32600) + zone}`

const factsOf = (projString: string, period?: number): CrsFacts => ({
  geographic: period === 360,
  northFirst: period === 360,
  unit: 1,
  period,
  semiMajor: 6_378_137,
  semiMinor: 6_356_752.314245179,
  projString,
})

const WEB_MERCATOR = '+proj=merc +a=6378137 +b=6378137 +lat_ts=0 +lon_0=0 +x_0=0 +y_0=0 +k=1 +nadgrids=@null'

export const COMMON_CRS: ReadonlyMap<string, CrsFacts> = new Map([
  [WGS84, factsOf('+proj=longlat +datum=WGS84', 360)],
  ['EPSG:3857', factsOf(WEB_MERCATOR, EQUATOR_METRES)],
  ...Array.from({ length: 120 }, (_, i): [string, CrsFacts] => {
    const [zone, south] = [(i % 60) + 1, i >= 60]
    return [wgs84Utm(zone, south), factsOf(`+proj=utm +zone=${zone}${south ? ' +south' : ''} +datum=WGS84`)]
  }),
])

/** Parsing a definition is as slow as projecting 100 points, and a render needs it about 12 times. */
const parsed = new Map<string, InstanceType<typeof proj4.Proj>>()

function parse(crs: string) {
  if (!parsed.has(crs)) parsed.set(crs, new proj4.Proj(COMMON_CRS.get(crs)!.projString))
  return parsed.get(crs)!
}

export function commonProjection(from: string, to: string): (x: number, y: number) => Point {
  const converter = proj4(parse(from), parse(to))
  return (x, y) => {
    try {
      const [u, v] = converter.forward<Point>([x, y])
      return Number.isFinite(u + v) ? [u, v] : [Number.NaN, Number.NaN]
    } catch {
      return [Number.NaN, Number.NaN]
    }
  }
}

const termsOf = (projString: string) =>
  projString
    .split(/\s+/)
    .filter((term) => !/^\+(no_defs|wktext|type=crs|units=m|ellps=WGS84|towgs84=[0,]+)$/.test(term))
    .sort()
    .join(' ')

const BY_TERMS = new Map([...COMMON_CRS].map(([crs, { projString }]) => [termsOf(projString), crs]))

/** The common CRS that a PROJ string, WKT or PROJJSON defines, if that is clear without PROJ. */
export function recognizeCommonCrs(text: string): string | undefined {
  if (text.startsWith('+')) return BY_TERMS.get(termsOf(text))
  const claimed = claimedCrs(text)
  return claimed && COMMON_CRS.has(claimed) && matches(text, claimed) ? claimed : undefined
}

function claimedCrs(text: string): string | undefined {
  const code =
    /(?:AUTHORITY|ID)\["EPSG",\s*"?(\d+)"?\]\s*\]$/.exec(text)?.[1] ??
    /"id":\s*\{\s*"authority":\s*"EPSG",\s*"code":\s*(\d+)\s*\}\s*\}$/.exec(text)?.[1]
  if (code) return `EPSG:${code}`
  if (text.includes('Mercator_Auxiliary_Sphere')) return 'EPSG:3857'
  if (/^(GEOGCS\[|GEOGCRS\[|\{[^{]*"name":\s*)"(GCS_WGS_1984|WGS 84)( \(CRS84\))?"/.test(text)) return WGS84
  const utm = /^PROJCS\["WGS_1984_UTM_Zone_(\d\d?)([NS])"/.exec(text)
  return utm ? wgs84Utm(Number(utm[1]), utm[2] === 'S') : undefined
}

/** A definition may have been edited while it kept its name and its code. */
function matches(text: string, crs: string): boolean {
  // proj4js ignores these.
  if (/"(grad|gon|radian)|DERIVING|"Derived|EXTENSION\["PROJ4_GRIDS/i.test(text)) return false
  const sample: Point = crs === WGS84 ? [10, 40] : [400_000, 4_000_000]
  try {
    const [x, y] = proj4(new proj4.Proj(text.startsWith('{') ? JSON.parse(text) : text), parse(crs)).forward(
      sample,
    )
    return Math.hypot(x / sample[0] - 1, y / sample[1] - 1) < 1e-9
  } catch {
    return false
  }
}
