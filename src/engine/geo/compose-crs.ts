// Builds a CRS from separate parts, as GeoTIFF's keys and CF's attributes give them.
import { badRequest } from '../../errors.js'
import { COMMON_CRS } from './common-crs.js'
import { type Crs, parseCrs, WGS84 } from './crs.js'
import { createCrs, namingCrs, type ProjJson, semiAxesOf, TYPE, toJson } from './proj/crs-objects.js'
import { tryProj, withProj } from './proj/library.js'

/** An EPSG code, or a name in PROJ's database. */
type Reference = number | string

export interface Earth {
  crs?: Reference | undefined
  datum?: Reference | undefined
  ellipsoid?: Reference | undefined
  /** In metres. Axes that are stated override those of a named datum, as in GDAL. */
  axes?: { semiMajor: number; semiMinor: number } | undefined
  meridian?: Reference | undefined
  /** In degrees east of Greenwich. */
  meridianLongitude?: number | undefined
  /** The 3 or 7 parameters of a Helmert shift. */
  toWgs84?: readonly number[] | undefined
}

export interface CrsParts {
  earth: Earth
  /** PROJ's terms, such as `+proj=laea +lat_0=52`, or the EPSG code of a conversion. None for longitude and latitude. */
  projection?: string | number | undefined
  /** In metres if there is a projection, else in degrees. */
  unit?: number | undefined
}

const KINDS = {
  crs: { urn: 'crs', type: TYPE.geographic2d },
  datum: { urn: 'datum', type: TYPE.datum },
  ellipsoid: { urn: 'ellipsoid', type: TYPE.ellipsoid },
  meridian: { urn: 'meridian', type: TYPE.meridian },
  projection: { urn: 'coordinateOperation', type: 0 },
}

const WGS84_REFERENCE =
  /^(4326|6326|7030|(GCS_|D_)?WGS[ _]?(19)?84|World[ _]Geodetic[ _]System[ _]1984( ensemble)?)$/i
const GREENWICH = /^(8901|Greenwich)$/i
const NO_NAME = /^(unknown|undefined|unnamed|not specified|$)/i

export function composeCrs({ earth, projection, unit = 1 }: CrsParts): Crs {
  if (isWgs84(earth) && unit === 1 && typeof projection !== 'number')
    return projection ? parseCrs(`${projection} +datum=WGS84`) : WGS84
  const base = isWgs84(earth) ? jsonOf(WGS84) : geographicCrs(earth)
  const crs = projection === undefined ? withUnit(base, unit) : withUnit(projected(base, projection), unit)
  const shifted = earth.toWgs84 && {
    ...jsonOf(`+proj=longlat +ellps=GRS80 +towgs84=${earth.toWgs84}`),
    source_crs: crs,
  }
  return parseCrs(JSON.stringify(shifted ?? crs))
}

/** The same CRS with coordinates in another unit: of metres, or of degrees if it is geographic. */
export const inUnit = (crs: Crs, unit: number): Crs => parseCrs(JSON.stringify(withUnit(jsonOf(crs), unit)))

/** The size of an EPSG unit, in metres or radians. */
export function sizeOfUnit(code: number): number | undefined {
  const read = tryProj((proj) =>
    proj.results(1, 'double', (size) =>
      proj.call('uom_get_info_from_database', 'EPSG', `${code}`, 0, size, 0),
    ),
  )
  return read?.[0] || undefined
}

const isNamed = (reference: Reference | undefined) => reference !== undefined && !NO_NAME.test(`${reference}`)

const sameAxes = (a: NonNullable<Earth['axes']>, b: NonNullable<Earth['axes']>) =>
  Math.abs(a.semiMajor - b.semiMajor) + Math.abs(a.semiMinor - b.semiMinor) < 0.01

/** Also where nothing is stated, or only the ellipsoid. */
function isWgs84({ crs, datum, ellipsoid, axes, meridian, meridianLongitude, toWgs84 }: Earth): boolean {
  return (
    [crs, datum, ellipsoid].filter(isNamed).every((reference) => WGS84_REFERENCE.test(`${reference}`)) &&
    (!axes || sameAxes(axes, COMMON_CRS.get(WGS84)!)) &&
    (!isNamed(meridian) || GREENWICH.test(`${meridian}`)) &&
    !meridianLongitude &&
    !toWgs84?.some(Boolean)
  )
}

/** Without its remark, which may hold a PROJ string that would override the parts that we replace. */
const jsonOf = (text: string): ProjJson => ({
  ...namingCrs(text, () => withProj((proj) => toJson(proj, createCrs(proj, text)))),
  remarks: undefined,
})

/** A code must exist. A name need not, since writers make names up. */
function find(kind: keyof typeof KINDS, reference: Reference | undefined): ProjJson | undefined {
  if (!isNamed(reference)) return undefined
  const { urn, type } = KINDS[kind]
  const found = tryProj((proj) => {
    const object =
      typeof reference === 'number'
        ? proj.object('create', `urn:ogc:def:${urn}:EPSG::${reference}`)
        : proj.firstOf('create_from_name', 0, reference!, proj.integers([type]), 1, 0, 1, 0)
    return object ? toJson(proj, object) : undefined
  })
  if (!found && typeof reference === 'number') throw badRequest(`Its ${kind} (EPSG:${reference}) is unknown.`)
  return found
}

function geographicCrs(earth: Earth): ProjJson {
  const { axes, meridianLongitude } = earth
  const lonLat = jsonOf('+proj=longlat +ellps=GRS80')
  const onDatum = (datum: ProjJson): ProjJson =>
    datum.type === 'DatumEnsemble'
      ? { ...lonLat, datum: undefined, datum_ensemble: datum }
      : { ...lonLat, datum }
  const fits = (ellipsoid: unknown) => !axes || sameAxes(axes, axesOf(ellipsoid))

  const crs = find('crs', earth.crs)
  const datum = crs ? (crs.datum ?? crs.datum_ensemble) : find('datum', earth.datum)
  if (datum && fits(datum.ellipsoid) && (datum.prime_meridian || !meridianLongitude))
    return crs ?? onDatum(datum)

  const named = find('ellipsoid', earth.ellipsoid) ?? datum?.ellipsoid
  const stated = axes && { name: 'unknown', semi_major_axis: axes.semiMajor, semi_minor_axis: axes.semiMinor }
  const unstated = ![earth.crs, earth.datum, earth.ellipsoid].some(isNamed) && find('ellipsoid', 7030)
  const ellipsoid = named && fits(named) ? named : (stated ?? unstated)
  if (!ellipsoid) throw badRequest(`Its datum (${earth.datum ?? earth.crs ?? earth.ellipsoid}) is unknown.`)
  const meridian =
    meridianLongitude === undefined
      ? (find('meridian', earth.meridian) ?? datum?.prime_meridian)
      : { name: meridianLongitude ? 'unknown' : 'Greenwich', longitude: meridianLongitude }
  if (!meridian && isNamed(earth.meridian))
    throw badRequest(`Its prime meridian (${earth.meridian}) is unknown.`)
  // PROJ takes a datum called "unknown" to be any other datum on the same ellipsoid.
  return onDatum({
    type: 'GeodeticReferenceFrame',
    name: 'Unknown datum',
    ellipsoid,
    prime_meridian: meridian,
  })
}

const axesOf = (ellipsoid: unknown) =>
  withProj((proj) =>
    semiAxesOf(proj, proj.object('create', JSON.stringify({ ...Object(ellipsoid), type: 'Ellipsoid' }))),
  )

function projected(base: ProjJson, projection: string | number): ProjJson {
  const terms = typeof projection === 'string' ? projection : '+proj=merc'
  const crs = { ...jsonOf(`${terms} +ellps=GRS80`), base_crs: base }
  return typeof projection === 'string' ? crs : { ...crs, conversion: find('projection', projection) }
}

function withUnit(crs: ProjJson, size: number): ProjJson {
  const system = crs.coordinate_system!
  const angular = system.subtype === 'ellipsoidal'
  const other = angular
    ? { type: 'AngularUnit', name: 'unknown', conversion_factor: (size * Math.PI) / 180 }
    : { type: 'LinearUnit', name: 'unknown', conversion_factor: size }
  const unit = size !== 1 ? other : angular ? 'degree' : 'metre'
  if (system.axis[0]?.unit === unit) return crs
  return {
    ...crs,
    id: undefined,
    coordinate_system: { ...system, axis: system.axis.map((axis) => ({ ...axis, unit })) },
  }
}
