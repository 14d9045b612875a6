import {
  type Crs,
  definitionOf,
  measuresOf,
  parseCrs,
  parseCrsDefinition,
  WGS84,
  wgs84Utm,
} from '../../geo/crs.js'
import { GEO_KEY as KEY, USER_DEFINED } from '../../raster/tiff-tags.js'
import type { GeoKeys } from './georeference.js'

const METERS_PER_UNIT: Record<number, number> = { 9001: 1, 9002: 0.3048, 9003: 1200 / 3937, 9036: 1000 }
const DEGREES = [9102, 9122]
const ELLIPSOIDS: Record<number, string> = {
  7001: 'airy',
  7004: 'bessel',
  7008: 'clrk66',
  7019: 'GRS80',
  7022: 'intl',
  7024: 'krass',
  7030: 'WGS84',
  7043: 'WGS72',
}

/** Writers disagree on which of the origin keys a method takes, so we use the first one present. */
function parametersOf({ numbers }: GeoKeys) {
  const first = (...keys: number[]) => keys.map((key) => numbers.get(key)?.[0]).find((n) => n !== undefined)
  return {
    lat1: first(3078),
    lat2: first(3079),
    lat: first(3081, 3085, 3089) ?? 0,
    lon: first(3095, 3080, 3084, 3088) ?? 0,
    x: first(3082, 3086, 3090) ?? 0,
    y: first(3083, 3087, 3091) ?? 0,
    k: first(3092, 3093) ?? 1,
    azimuth: first(3094) ?? 0,
    gridAngle: first(3096) ?? 90,
  }
}

type Method = (parameters: ReturnType<typeof parametersOf>) => string

const centered =
  (name: string): Method =>
  ({ lat, lon }) =>
    `${name} +lat_0=${lat} +lon_0=${lon}`
const scaled =
  (name: string): Method =>
  (p) =>
    `${centered(name)(p)} +k_0=${p.k}`
const conic =
  (name: string): Method =>
  (p) =>
    `${centered(name)(p)} +lat_1=${p.lat1 ?? 0} +lat_2=${p.lat2 ?? 0}`
const oblique: Method = (p) =>
  `omerc +lat_0=${p.lat} +lonc=${p.lon} +alpha=${p.azimuth} +gamma=${p.gridAngle} +k_0=${p.k}`

/** GeoTIFF's coordinate transformation codes, in PROJ's terms. */
const METHODS: Record<number, Method> = {
  1: scaled('tmerc'),
  3: (p) => `${oblique(p)} +no_uoff`,
  7: (p) => `merc +lon_0=${p.lon} ${(p.lat1 ?? p.lat) ? `+lat_ts=${p.lat1 ?? p.lat}` : `+k_0=${p.k}`}`,
  8: conic('lcc'),
  9: (p) => `${scaled('lcc')(p)} +lat_1=${p.lat}`,
  10: centered('laea'),
  11: conic('aea'),
  12: centered('aeqd'),
  13: conic('eqdc'),
  14: scaled('stere'),
  15: ({ lat, lon, k }) =>
    `stere +lat_0=${lat < 0 ? -90 : 90} +lon_0=${lon} ${Math.abs(lat) === 90 ? `+k_0=${k}` : `+lat_ts=${lat}`}`,
  16: scaled('sterea'),
  17: (p) => `${centered('eqc')(p)} +lat_ts=${p.lat1 ?? 0}`,
  18: centered('cass'),
  19: centered('gnom'),
  20: centered('mill'),
  21: centered('ortho'),
  22: centered('poly'),
  23: centered('robin'),
  24: centered('sinu'),
  25: centered('vandg'),
  26: centered('nzmg'),
  27: (p) => `${scaled('tmerc')(p)} +axis=wsu`,
  28: (p) => `cea +lon_0=${p.lon} +lat_ts=${p.lat1 ?? 0}`,
  9815: (p) => (p.azimuth === 90 && p.gridAngle === 90 ? scaled('somerc')(p) : oblique(p)),
}

const numberAt = (keys: GeoKeys, key: number): number | undefined => keys.numbers.get(key)?.[0]

function codeAt(keys: GeoKeys, key: number): number | undefined {
  const code = numberAt(keys, key)
  return code && code !== USER_DEFINED ? code : undefined
}

/** Undefined if the keys name no CRS. Throws if they name one that we cannot use. */
export function crsOf(keys: GeoKeys): Crs | undefined {
  const projectedCode = codeAt(keys, KEY.projectedCrs)
  if (projectedCode) return inStatedUnit(parseCrs(`EPSG:${projectedCode}`), keys)

  // If the keys cannot express a CRS, writers put its WKT in a citation.
  const citation = keys.texts.get(KEY.projectedCitation) ?? keys.texts.get(KEY.citation)
  const wkt = citation?.split('ESRI PE String = ')[1]
  const method = METHODS[numberAt(keys, KEY.method) ?? 0]
  if (wkt && (!method || wkt.includes('Auxiliary_Sphere'))) return parseCrsDefinition(wkt)

  const projection = codeAt(keys, KEY.projection) ?? 0
  const projected = numberAt(keys, KEY.modelType) === 1 || projection || keys.numbers.has(KEY.method)
  const geographicCode = codeAt(keys, KEY.geographicCrs)
  if (!projected && geographicCode) return parseCrs(`EPSG:${geographicCode}`)
  const datum = datumOf(keys)
  if (!datum) return undefined
  if (!DEGREES.includes(numberAt(keys, KEY.angularUnit) ?? 9102))
    throw new Error('Its angles are not in degrees.')
  const onWgs84 = /^\+(datum|ellps)=WGS84$/.test(datum)
  if (!projected) return onWgs84 ? WGS84 : parseCrsDefinition(`+proj=longlat ${datum}`)

  const unit = unitOf(keys) ?? 1
  const rest = `${datum} ${unit === 1 ? '+units=m' : `+to_meter=${unit}`}`
  const [zone, south] = [projection % 100, projection > 16100]
  if (projection > 16000 && projection <= 16160 && zone >= 1 && zone <= 60) {
    if (onWgs84 && unit === 1) return wgs84Utm(zone, south)
    return parseCrsDefinition(`+proj=utm +zone=${zone}${south ? ' +south' : ''} ${rest}`)
  }
  if (!method) throw new Error(`Its projection (${numberAt(keys, KEY.method) ?? projection}) is unknown.`)
  const p = parametersOf(keys)
  return parseCrsDefinition(`+proj=${method(p)} +x_0=${p.x * unit} +y_0=${p.y * unit} ${rest}`)
}

function unitOf(keys: GeoKeys): number | undefined {
  const code = codeAt(keys, KEY.linearUnit)
  const unit = METERS_PER_UNIT[code ?? 0] ?? numberAt(keys, KEY.linearUnitSize)
  if (code && !unit && !codeAt(keys, KEY.projectedCrs)) throw new Error(`Its unit (${code}) is unknown.`)
  return unit
}

/** Survey data often names a CRS in metres and then states that its unit is feet. */
function inStatedUnit(crs: Crs, keys: GeoKeys): Crs {
  const unit = unitOf(keys)
  if (!unit || Math.abs(unit / measuresOf(crs).metersPerUnit - 1) < 1e-9) return crs
  return `${definitionOf(crs).replace(/ \+(units|to_meter)=\S+/g, '')} +to_meter=${unit}`
}

/** The PROJ terms for the datum. Stated axes override those of a named datum, as in GDAL. */
function datumOf(keys: GeoKeys): string | undefined {
  const a = numberAt(keys, KEY.semiMajor)
  const rf = numberAt(keys, KEY.inverseFlattening)
  const b = a && (rf ? a * (1 - 1 / rf) : (numberAt(keys, KEY.semiMinor) ?? a))
  const fits = (terms: string) => {
    const { semiMajor, semiMinor } = measuresOf(`+proj=longlat ${terms}`)
    return !a || !b || Math.abs(semiMajor - a) + Math.abs(semiMinor - b) < 1e-3
  }

  // EPSG numbers the classic geographic CRSs 2000 below their datums.
  const datumCode = codeAt(keys, KEY.datum)
  const code =
    codeAt(keys, KEY.geographicCrs) ?? (datumCode && datumCode > 6000 ? datumCode - 2000 : undefined)
  const named =
    code && definitionOf(parseCrs(`EPSG:${code}`)).match(/\+(datum|ellps|a|b|rf|R|towgs84|pm)=\S+/g)
  const shift = keys.numbers.get(KEY.toWgs84)
  if (named && !shift && fits(named.join(' '))) return named.join(' ')

  const known = ELLIPSOIDS[codeAt(keys, KEY.ellipsoid) ?? 0]
  const withoutShift = named ? named.filter((term) => !/towgs84|pm/.test(term)).join(' ') : undefined
  const stated = a ? `+a=${a} +b=${b}` : withoutShift
  const ellipsoid = known && fits(`+ellps=${known}`) ? `+ellps=${known}` : stated
  const meridian = numberAt(keys, KEY.primeMeridian)
  const terms = [ellipsoid, shift && `+towgs84=${shift}`, meridian && `+pm=${meridian}`]
  return ellipsoid && terms.filter(Boolean).join(' ')
}
