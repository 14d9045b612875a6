// The units of CF's horizontal coordinates, which need not be those of the CRS.
import { type Crs, definitionOf, isGeographic, measuresOf } from '../../geo/crs.js'

const METRES: [RegExp, number][] = [
  [/^(m|met(er|re)s?)$/, 1],
  [/^(km|kilomet(er|re)s?)$/, 1000],
  [/^(cm|centimet(er|re)s?)$/, 0.01],
  [/^(ft|f(oo|ee)t|international_f(oo|ee)t)$/, 0.3048],
  [/^(us_(survey_)?(ft|f(oo|ee)t)|foot_us|ftus)$/, 1200 / 3937],
  [/^(yd|yards?)$/, 0.9144],
  [/^(mi|miles?)$/, 1609.344],
  [/^(nmi|nautical_miles?)$/, 1852],
]

const DEGREES: [RegExp, number][] = [
  [/^((arc_?|decimal_)?deg(rees?)?(_?(e|n|east|north))?|°)$/, 1],
  [/^rad(ians?)?$/, 180 / Math.PI],
  [/^(microrad(ians?)?|[uµ]rad)$/, 180e-6 / Math.PI],
  [/^(grade?s?|gons?)$/, 0.9],
]

/** A unit may start with a factor, as in `100 km` or `0.3048 metre`. */
function sizeIn(table: [RegExp, number][], units: unknown): number | undefined {
  const [, factor = 1, name = ''] = /^(\d[\d.]*(?:e[+-]?\d+)?)?[\s*]*(.*)$/s.exec(
    String(units).trim().toLowerCase(),
  )!
  const size = table.find(([pattern]) => pattern.test(name.replace(/[\s-]+/g, '_')))?.[1]
  return size && size * Number(factor)
}

/** The length of a unit, if it is one of length. */
export const metresIn = (units: unknown): number | undefined => sizeIn(METRES, units)

/**
 * What a coordinate is multiplied by, to be in the unit of its CRS. Without `units`, it already is. Undefined if
 * the unit is unknown or does not suit the CRS. `trustDegrees` is false for writers that label every angle as degrees.
 */
export function coordinateFactor(units: unknown, crs: Crs, trustDegrees = true): number | undefined {
  if (units == null || /^(1|unknown|none|)$/i.test(String(units))) return 1
  const { metersPerUnit, degreesPerUnit } = measuresOf(crs)
  const [metres, degrees] = [metresIn(units), sizeIn(DEGREES, units)]
  // "ft" is also written for the US survey foot.
  const ratio = (size: number, unit: number) => (Math.abs(size / unit - 1) < 1e-5 ? 1 : size / unit)
  if (isGeographic(crs)) return degrees === 1 && !trustDegrees ? 1 : degrees && ratio(degrees, degreesPerUnit)
  if (metres) return ratio(metres, metersPerUnit)
  // A geostationary projection measures a scanning angle, times the satellite's height.
  const height = /^\+proj=geos .*\+h=(\S+)/.exec(definitionOf(crs))?.[1]
  return height && degrees ? (((degrees * Math.PI) / 180) * Number(height)) / metersPerUnit : undefined
}
