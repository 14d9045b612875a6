// Transformations between CRSs, and what is done where this build of PROJ differs from others.
import { LRUCache } from 'lru-cache'
import { WGS84 } from '../common-crs.js'
import {
  createCrs,
  hasNorthFirst,
  namingCrs,
  semiAxesOf,
  toJson,
  toProjString,
  unbound,
} from './crs-objects.js'
import {
  cachedOperation,
  type Operation,
  type Pointer,
  type Proj,
  ProjError,
  type Transformation,
} from './library.js'

/** The realizations of ITRS and ETRS89, between which and WGS 84 PROJ shifts nothing. */
const TERRESTRIAL_FRAME = /^(International|European) Terrestrial Reference /

/** A native PROJ skips a candidate transformation that it cannot compute. This build gives up on the whole pair. */
const FAILED_PAIRS = new LRUCache<string, true>({ max: 256 })

export function transformationBetween(from: string, to: string): Operation {
  const key = `${from}\0${to}`
  const prepare = (create: typeof createCrs) =>
    cachedOperation(key, (proj) => createTransformation(proj, create(proj, from), create(proj, to)))
  if (!FAILED_PAIRS.has(key)) {
    try {
      return prepare(createCrs)
    } catch (error) {
      if (!(error instanceof ProjError)) throw error
      FAILED_PAIRS.set(key, true)
    }
  }
  if (from === WGS84 || to === WGS84)
    return namingCrs(from === WGS84 ? to : from, () => prepare(createOnWgs84))
  const [first, second] = [transformationBetween(from, WGS84), transformationBetween(WGS84, to)]
  return (x, y) => {
    const [longitude, latitude] = first(x, y)
    return second(longitude, latitude)
  }
}

/** The CRS moved to WGS 84, if its own datum is as good as that. */
function createOnWgs84(proj: Proj, text: string): Pointer {
  const crs = createCrs(proj, text)
  const base = proj.object('crs_get_geodetic_crs', crs)
  const { datum, datum_ensemble, coordinate_system } = toJson(proj, base)
  const isFrame = TERRESTRIAL_FRAME.test((datum ?? datum_ensemble)?.name ?? '')
  const unit = coordinate_system?.axis[0]?.unit
  const isInDegrees = /^degree$/i.test(Object(unit).name ?? unit)
  const isPlain = crs === unbound(proj, crs) && isInDegrees
  return isFrame && isPlain ? proj.object('crs_alter_geodetic_crs', crs, createCrs(proj, WGS84)) : crs
}

/**
 * As cs2cs and pyproj choose it: for each point, the best transformation whose grids are present. The caller owns it.
 * We swap the axes ourselves, because PROJ takes four times as long to prepare it for another order.
 */
function createTransformation(proj: Proj, from: Pointer, to: Pointer): Transformation {
  const [source, target] = [withSphericalPlateCarree(proj, from), withSphericalPlateCarree(proj, to)]
  const pointer = proj.call('create_crs_to_crs_from_pj', source, target, 0, 0)
  if (!pointer) throw new ProjError(proj.error || 'PROJ has no transformation for it')
  return { pointer, swapsInput: hasNorthFirst(proj, from), swapsOutput: hasNorthFirst(proj, to) }
}

/** From longitudes and latitudes on the CRS's own datum. It lives until the end of `withProj`. */
export function ownProjection(proj: Proj, crs: Pointer): Transformation {
  const created = createTransformation(proj, proj.object('crs_get_geodetic_crs', crs), crs)
  proj.defer('destroy', created.pointer)
  return created
}

/**
 * PROJ 9.8 computes the equidistant cylindrical projection on the ellipsoid, even where a CRS asks for the sphere.
 * Earlier versions, which made the files that exist, use a sphere. The two are up to 25 km apart.
 */
function withSphericalPlateCarree(proj: Proj, whole: Pointer): Pointer {
  const crs = unbound(proj, whole)
  const json = toJson(proj, crs)
  if (!/^Equidistant Cylindrical/.test(Object(json.conversion).method?.name)) return whole
  const terms = toProjString(proj, crs)?.match(/\b(lat_ts|lat_0|lon_0|x_0|y_0)=\S+/g) ?? []
  const { semiMajor } = semiAxesOf(proj, proj.object('get_ellipsoid', crs))
  const conversion = { name: 'unknown', method: { name: `PROJ eqc ${terms.join(' ')} R=${semiMajor}` } }
  const spherical = { ...json, id: undefined, remarks: undefined, conversion }
  return createCrs(
    proj,
    JSON.stringify(crs === whole ? spherical : { ...toJson(proj, whole), source_crs: spherical }),
  )
}
