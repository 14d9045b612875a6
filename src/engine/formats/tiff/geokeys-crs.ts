import { composeCrs, type Earth, inUnit, sizeOfUnit } from '../../geo/compose-crs.js'
import { type Crs, isGeographic, measuresOf, parseCrs } from '../../geo/crs.js'
import { GEO_KEY as KEY, USER_DEFINED } from '../../raster/tiff-tags.js'
import type { GeoKeys } from './georeference.js'

const METERS_PER_UNIT: Record<number, number> = { 9001: 1, 9002: 0.3048, 9003: 1200 / 3937, 9036: 1000 }
/** Sexagesimal units are stored as degrees too. */
const DEGREES_PER_UNIT: Record<number, number> = {
  9102: 1,
  9105: 0.9,
  9106: 0.9,
  9107: 1,
  9108: 1,
  9110: 1,
  9122: 1,
}

/** Writers disagree on which of the origin keys a method takes, so we use the first one present. */
function parametersOf(stated: GeoKeys) {
  const first = (...keys: number[]) => keys.map((key) => numberAt(stated, key)).find((n) => n !== undefined)
  // As the standard says, and as GDAL has it since 3.9.1, angles are in the unit of the geographic CRS.
  const unit = angularUnitOf(stated)
  const angle = (...keys: number[]) => {
    const value = first(...keys)
    return value && value * unit
  }
  return {
    lat1: angle(3078),
    lat2: angle(3079),
    lat: angle(3081, 3085, 3089) ?? 0,
    lon: angle(3095, 3080, 3084, 3088) ?? 0,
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
  4: (p) => `labrd +lat_0=${p.lat} +lon_0=${p.lon} +azi=${p.azimuth} +k_0=${p.k}`,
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
  const citations = [KEY.projectedCitation, KEY.citation, KEY.geographicCitation].map((key) =>
    keys.texts.get(key),
  )
  const wkt = citations.map((citation) => citation?.split('ESRI PE String = ')[1]).find(Boolean)
  const method = METHODS[numberAt(keys, KEY.method) ?? 0]
  if (wkt && (!method || wkt.includes('Auxiliary_Sphere'))) return parseCrs(wkt.replace(/\][^\]]*$/, ']'))

  const conversion = codeAt(keys, KEY.projection)
  const projected = numberAt(keys, KEY.modelType) === 1 || conversion || keys.numbers.has(KEY.method)
  const earth = earthOf(keys)
  if (!projected && earth.crs) return parseCrs(`EPSG:${earth.crs}`)
  if (!(earth.crs || earth.datum || earth.ellipsoid || earth.axes)) return undefined
  if (!projected) return composeCrs({ earth, unit: angularUnitOf(keys) })

  const unit = linearUnitOf(keys) ?? 1
  if (conversion) return composeCrs({ earth, projection: utmOf(conversion) ?? conversion, unit })
  if (!method) throw new Error(`Its projection (${numberAt(keys, KEY.method) ?? 0}) is unknown.`)
  const p = parametersOf(keys)
  return composeCrs({ earth, projection: `+proj=${method(p)} +x_0=${p.x * unit} +y_0=${p.y * unit}`, unit })
}

/** So that UTM on WGS 84 is recognized without PROJ's database. */
function utmOf(conversion: number): string | undefined {
  const [series, zone] = [Math.floor(conversion / 100), conversion % 100]
  if (![160, 161].includes(series) || zone < 1 || zone > 60) return undefined
  return `+proj=utm +zone=${zone}${series === 161 ? ' +south' : ''}`
}

function linearUnitOf(keys: GeoKeys): number | undefined {
  const code = codeAt(keys, KEY.linearUnit)
  const unit = (code && (METERS_PER_UNIT[code] ?? sizeOfUnit(code))) ?? numberAt(keys, KEY.linearUnitSize)
  if (code && !unit && !codeAt(keys, KEY.projectedCrs)) throw new Error(`Its unit (${code}) is unknown.`)
  return unit
}

/** In degrees. */
function angularUnitOf(keys: GeoKeys): number {
  const code = codeAt(keys, KEY.angularUnit)
  if (code && DEGREES_PER_UNIT[code]) return DEGREES_PER_UNIT[code]
  const radians = code ? sizeOfUnit(code) : numberAt(keys, KEY.angularUnitSize)
  if (code && !radians) throw new Error(`Its unit of angles (${code}) is unknown.`)
  return radians ? Number(((radians * 180) / Math.PI).toPrecision(12)) : 1
}

/** Survey data often names a CRS in metres and then states that its unit is feet. */
function inStatedUnit(crs: Crs, keys: GeoKeys): Crs {
  const unit = linearUnitOf(keys)
  const same = !unit || isGeographic(crs) || Math.abs(unit / measuresOf(crs).metersPerUnit - 1) < 1e-9
  return same ? crs : inUnit(crs, unit)
}

function earthOf(keys: GeoKeys): Earth {
  const a = numberAt(keys, KEY.semiMajor)
  const rf = numberAt(keys, KEY.inverseFlattening)
  const longitude = numberAt(keys, KEY.primeMeridian)
  // GDAL writes the name of a datum that has no code in the citation.
  const datumName = /Datum = ([^|]+)/.exec(keys.texts.get(KEY.geographicCitation) ?? '')?.[1]
  return {
    crs: codeAt(keys, KEY.geographicCrs),
    datum: codeAt(keys, KEY.datum) ?? datumName,
    ellipsoid: codeAt(keys, KEY.ellipsoid),
    axes: a
      ? { semiMajor: a, semiMinor: rf ? a * (1 - 1 / rf) : (numberAt(keys, KEY.semiMinor) ?? a) }
      : undefined,
    meridian: codeAt(keys, KEY.primeMeridianCode),
    meridianLongitude: longitude && longitude * angularUnitOf(keys),
    toWgs84: keys.numbers.get(KEY.toWgs84),
  }
}
