// The grid mappings of the CF conventions, appendix F.
import { composeCrs, type Earth } from '../../geo/compose-crs.js'
import { type Crs, WGS84 } from '../../geo/crs.js'
import type { Attributes } from './group.js'

/** Reads attributes as numbers, which some writers give as text or as lists of one. */
class Parameters {
  readonly #attributes: Attributes

  constructor(attributes: Attributes) {
    this.#attributes = attributes
  }

  list(name: string): number[] | undefined {
    const value = this.#attributes[name]
    if (value == null) return undefined
    const parts = typeof value === 'string' ? value.trim().split(/[\s,]+/) : [value].flat()
    const numbers = parts.map((part) => (part === '' || part === null ? Number.NaN : Number(part)))
    if (numbers.length === 0 || !numbers.every(Number.isFinite))
      throw new Error(`Its "${name}" is not a number.`)
    return numbers
  }

  /** The first of these that is present. */
  optional(...names: string[]): number | undefined {
    return names.map((name) => this.list(name)?.[0]).find((value) => value !== undefined)
  }

  required(...names: string[]): number {
    const value = this.optional(...names)
    if (value === undefined) throw new Error(`It lacks "${names[0]}".`)
    return value
  }

  text(name: string): string | undefined {
    const value = this.#attributes[name]
    return typeof value === 'string' ? value.trim() : undefined
  }
}

const LATITUDE = 'latitude_of_projection_origin'
const LONGITUDE = 'longitude_of_projection_origin'
const MERIDIAN = 'longitude_of_central_meridian'
const SCALE = 'scale_factor_at_projection_origin'
const PARALLEL = 'standard_parallel'
const HEIGHT = 'perspective_point_height'

/** Writers confuse the two names for the longitude. */
const meridian = (p: Parameters) => `+lon_0=${p.required(MERIDIAN, LONGITUDE)}`
const centre = (p: Parameters) => `+lat_0=${p.required(LATITUDE)} +lon_0=${p.required(LONGITUDE, MERIDIAN)}`

function trueScale(p: Parameters): string {
  const parallel = p.optional(PARALLEL)
  return parallel === undefined ? `+k_0=${p.required(SCALE, PARALLEL)}` : `+lat_ts=${parallel}`
}

function cone(p: Parameters): string {
  const first = p.required(PARALLEL)
  const second = p.list(PARALLEL)?.[1] ?? first
  const origin = first === second ? (p.optional(LATITUDE) ?? first) : p.required(LATITUDE)
  return `${meridian(p)} +lat_0=${origin} +lat_1=${first} +lat_2=${second}`
}

function sweepAxis(p: Parameters): string {
  const [sweep, fixed] = ['sweep_angle_axis', 'fixed_angle_axis'].map((name) => p.text(name)?.toLowerCase())
  const axis = sweep ?? (fixed === 'x' ? 'y' : fixed === 'y' ? 'x' : undefined)
  if (axis !== 'x' && axis !== 'y') throw new Error('It needs a "sweep_angle_axis" of x or y.')
  if (p.optional(LATITUDE)) throw new Error(`Its "${LATITUDE}" is not 0.`)
  return axis
}

/** The terms after `+proj=`. */
const PROJECTIONS: Record<string, (p: Parameters) => string> = {
  albers_conical_equal_area: (p) => `aea ${cone(p)}`,
  azimuthal_equidistant: (p) => `aeqd ${centre(p)}`,
  geostationary: (p) =>
    `geos +lon_0=${p.required(LONGITUDE)} +h=${p.required(HEIGHT)} +sweep=${sweepAxis(p)}`,
  lambert_azimuthal_equal_area: (p) => `laea ${centre(p)}`,
  lambert_conformal_conic: (p) => `lcc ${cone(p)} +k_0=${p.optional(SCALE) ?? 1}`,
  lambert_cylindrical_equal_area: (p) => `cea ${meridian(p)} ${trueScale(p)}`,
  mercator: (p) => `merc ${meridian(p)} ${trueScale(p)}`,
  // CF has no angle for the grid. As in pyproj, it is 0.
  oblique_mercator: (p) =>
    `omerc +lat_0=${p.required(LATITUDE)} +lonc=${p.required(LONGITUDE)} +k_0=${p.optional(SCALE) ?? 1} ` +
    `+alpha=${p.required('azimuth_of_central_line')} +gamma=${p.optional('rectified_grid_angle') ?? 0}`,
  orthographic: (p) => `ortho ${centre(p)}`,
  polar_stereographic: (p) =>
    `stere +lat_0=${p.required(LATITUDE, PARALLEL) < 0 ? -90 : 90} ${trueScale(p)} ` +
    `+lon_0=${p.required('straight_vertical_longitude_from_pole', LONGITUDE)}`,
  sinusoidal: (p) => `sinu ${meridian(p)}`,
  stereographic: (p) => `stere ${centre(p)} +k_0=${p.optional(SCALE) ?? 1}`,
  transverse_mercator: (p) =>
    `tmerc ${meridian(p)} +lat_0=${p.optional(LATITUDE) ?? 0} ` +
    `+k_0=${p.optional('scale_factor_at_central_meridian', SCALE) ?? 1}`,
  vertical_perspective: (p) => `nsper ${centre(p)} +h=${p.required(HEIGHT)}`,
}

const rotatedPole = (p: Parameters) =>
  `+proj=ob_tran +o_proj=longlat +o_lat_p=${p.required('grid_north_pole_latitude')} ` +
  `+o_lon_p=${p.optional('north_pole_grid_longitude') ?? 0} +lon_0=${180 + p.required('grid_north_pole_longitude')}`

function earthOf(p: Parameters): Earth {
  const semiMajor = p.optional('semi_major_axis', 'earth_radius')
  const flattening = p.optional('inverse_flattening')
  // Some files give the radius in kilometres.
  const metres = (length: number) => (length < 10_000 ? length * 1000 : length)
  const semiMinor = (a: number) =>
    flattening ? a * (1 - 1 / flattening) : metres(p.optional('semi_minor_axis') ?? a)
  const shift = p.list('towgs84')
  if (shift && ![3, 6, 7].includes(shift.length)) throw new Error('Its "towgs84" needs 3, 6 or 7 numbers.')
  return {
    crs: p.text('geographic_crs_name'),
    datum: p.text('horizontal_datum_name'),
    ellipsoid: p.text('reference_ellipsoid_name'),
    axes: semiMajor ? { semiMajor: metres(semiMajor), semiMinor: semiMinor(metres(semiMajor)) } : undefined,
    meridian: p.text('prime_meridian_name'),
    meridianLongitude: p.optional('longitude_of_prime_meridian'),
    toWgs84: shift?.length === 6 ? [...shift, 0] : shift,
  }
}

/**
 * The CRS of a grid mapping variable's parameters, or undefined if it has no `grid_mapping_name`. The false easting and
 * northing are in the unit of the coordinates, which is `metresPerUnit` long. The CRS is in metres or degrees.
 */
export function crsOfGridMapping(attributes: Attributes, metresPerUnit = 1): Crs | undefined {
  const p = new Parameters(attributes)
  const name = p.text('grid_mapping_name')
  if (!name) return undefined
  const earth = earthOf(p)
  if (name === 'rotated_latitude_longitude') return composeCrs({ earth, projection: rotatedPole(p) })
  if (name === 'latitude_longitude') {
    // PROJ shifts nothing between a bare ellipsoid and WGS 84.
    const bare = Object.entries(earth).every(([part, value]) => part === 'axes' || !value)
    return bare ? WGS84 : composeCrs({ earth })
  }
  if (!Object.hasOwn(PROJECTIONS, name)) throw new Error(`The grid mapping "${name}" is not supported.`)
  const [x, y] = ['false_easting', 'false_northing'].map(
    (offset) => (p.optional(offset) ?? 0) * metresPerUnit,
  )
  return composeCrs({ earth, projection: `+proj=${PROJECTIONS[name]!(p)} +x_0=${x} +y_0=${y}` })
}
