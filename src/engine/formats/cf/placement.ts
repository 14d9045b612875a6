import { z } from 'zod'
import { messageOf } from '../../../errors.js'
import type { Affine } from '../../geo/affine.js'
import { type Crs, isGeographic, parseCrs, periodOf, WGS84 } from '../../geo/crs.js'
import { boundsOf, type Grid } from '../../geo/grid.js'
import type { InspectOptions } from '../format.js'
import { type Axes, type Axis, labelsOf, withValues } from './axes.js'
import { coordinateFactor, metresIn } from './coordinate-units.js'
import { crsOfGridMapping } from './grid-mapping.js'
import { type Attributes, asDecimal, type CfArray, type CfGroup } from './group.js'

/** How far a coordinate may deviate from even spacing, in pixels. */
const MAX_DEVIATION = 0.05
const CRS_ATTRIBUTES = [
  'proj:code',
  'proj:epsg',
  'crs_wkt',
  'spatial_ref',
  'proj:wkt2',
  'proj:projjson',
  '_CRS',
  'crs',
  'proj4',
]
/** These say less than a grid mapping's parameters can. */
const LESSER_CRS_ATTRIBUTES = ['esri_pe_string', 'epsg_code', 'proj4_params', 'proj4text', 'proj4_string']
const DEGREES = /^(lon|long|longitude|degrees?_?e(ast)?)$/i

const ROTATED = /^(rlon|grid_longitude)$/i

const sixNumbers = z
  .array(z.number())
  .min(6)
  .transform((numbers) => numbers.slice(0, 6) as [...Affine])

/** The position of an array, from its coordinates and from the conventions of CF, rioxarray, GDAL and GeoZarr. */
export async function loadPlacement(group: CfGroup, node: CfArray, axes: Axes, options: InspectOptions) {
  const mapping = await gridMappingOf(group, node, axes)
  // Nearest first.
  const sources = [node.attributes, mapping ?? {}, await group.attributes()]
  const { container, crsRemedy } = group.wording
  const stated = options.crs ? parseCrs(options.crs) : statedCrs(sources, axes, crsRemedy)
  const labels = labelsOf(axes.x)
  const guessed = !stated && !labels.some((label) => DEGREES.test(label))
  const unplaced = new Error(
    `the ${container} names no CRS for it, so its georeferencing is incomplete; ${crsRemedy}`,
  )
  const notLonLat =
    labels.some((label) => ROTATED.test(label)) || metresIn(axes.x.coordinate?.attributes.units)
  if (!stated && notLonLat) throw unplaced
  const crs = stated ?? WGS84
  const transform = await loadTransform(group, axes, sources, crs, Boolean(options.crs))
  const grid: Grid = { crs, transform, width: axes.x.length, height: axes.y.length }

  const fits = !isGeographic(crs) || fitsGlobe(grid)
  if (guessed && !(options.guessDegrees && fits)) throw unplaced
  if (!fits) throw new Error(`its coordinates are not degrees, as ${crs.slice(0, 60)} needs`)
  return { grid, guessed }
}

function fitsGlobe(grid: Grid): boolean {
  const [west, south, east, north] = boundsOf(grid)
  const turn = periodOf(grid.crs)!
  const margin = Math.abs(grid.transform[0]) + Math.abs(grid.transform[4])
  // A grid may start anywhere from -360 to 360, as some ocean models start at 20 or 73.
  return (
    Math.abs(west) <= turn + margin &&
    east <= 1.5 * turn + margin &&
    Math.max(-south, north) <= turn / 4 + margin
  )
}

/** CF's long form, such as `osgb: x y wgs84: lat lon`, gives a mapping for each set of coordinates. */
async function gridMappingOf(
  group: CfGroup,
  { attributes }: CfArray,
  { x }: Axes,
): Promise<Attributes | undefined> {
  const text = typeof attributes.grid_mapping === 'string' ? attributes.grid_mapping.trim() : ''
  const entries = text.split(/\s+(?=\S+:)/).map((entry) => entry.split(/[:\s]+/))
  const named = (entries.find((entry) => entry.includes(x.name, 1)) ?? entries[0])?.[0]
  const mapping = named
    ? await group.array(named)
    : ((await group.array('spatial_ref')) ?? (await group.array('crs')))
  return mapping?.attributes
}

function statedCrs(sources: Attributes[], { x }: Axes, remedy: string): Crs | undefined {
  for (const attributes of sources) {
    const fromText = (key: string) => [key, () => crsOfAttribute(attributes[key])] as const
    const fromParameters = () => crsOfGridMapping(attributes, metresIn(x.coordinate?.attributes.units))
    const readers = [
      ...CRS_ATTRIBUTES.map(fromText),
      ['grid_mapping', fromParameters] as const,
      ...LESSER_CRS_ATTRIBUTES.map(fromText),
    ]
    for (const [key, read] of readers) {
      try {
        const crs = read()
        if (crs) return crs
      } catch (error) {
        throw new Error(`its "${key}" is not a CRS that Swath can use; ${remedy}. ${messageOf(error)}`)
      }
    }
  }
  return undefined
}

/** A code, a text, PROJJSON, or GDAL's object of several forms. */
function crsOfAttribute(value: unknown): Crs | undefined {
  if (typeof value === 'number' || /^\d+$/.test(String(value))) return parseCrs(`EPSG:${value}`)
  if (typeof value === 'string') return value ? parseCrs(value) : undefined
  const { url, wkt, projjson, type } = Object(value)
  if (/CRS$/.test(type)) return parseCrs(JSON.stringify(value))
  const form = url ?? wkt ?? projjson
  return form ? crsOfAttribute(form) : undefined
}

/** Coordinates override a stated transform, because xarray does not update that when it slices. */
async function loadTransform(
  group: CfGroup,
  { x, y }: Axes,
  sources: Attributes[],
  crs: Crs,
  isOverride: boolean,
): Promise<Affine> {
  const stated = sources.map(statedTransform).find(Boolean)
  if (!x.coordinate || !y.coordinate) {
    if (stated) return stated
    throw new Error(`it has no georeferencing, as "${x.name}" and "${y.name}" have no coordinates`)
  }
  const along = (axis: Axis, step?: number) =>
    withValues(group, axis, (values, coordinate) => {
      // GDAL and rioxarray, which also state the transform, label grads as degrees.
      const { units } = coordinate.attributes
      const factor = coordinateFactor(units, crs, !stated) ?? (isOverride ? 1 : undefined)
      if (!factor)
        throw new Error(`its unit "${String(units).slice(0, 50)}" is unknown, or does not suit its CRS`)
      const period = isGeographic(crs) ? periodOf(crs)! / factor : undefined
      const spacing = spacingOf(values, group.isFloat32(coordinate), period, step && step / factor)
      return { step: spacing.step * factor, edge: spacing.edge * factor }
    })
  const [across, down] = await Promise.all([along(x, stated?.[0]), along(y, stated?.[4])])
  return [across.step, 0, across.edge, 0, down.step, down.edge]
}

function statedTransform(attributes: Attributes): Affine | undefined {
  const { GeoTransform: text } = attributes
  const numbers = typeof text === 'string' ? text.trim().split(/\s+/).map(Number) : text
  const gdal = sixNumbers.safeParse(numbers).data
  if (gdal) return [gdal[1], gdal[2], gdal[0], gdal[4], gdal[5], gdal[3]]
  return sixNumbers.safeParse(attributes['spatial:transform'] ?? attributes['proj:transform']).data
}

/** Coordinates are the centres of pixels. */
function spacingOf(values: Float64Array, single: boolean, period: number | undefined, statedStep?: number) {
  const meant = (value: number) => (single ? asDecimal(value) : value)
  const first = meant(values[0] ?? Number.NaN)
  let last = meant(values.at(-1) ?? Number.NaN)
  // Longitudes may wrap at the antimeridian.
  const turn = (difference: number) => (period ? period * Math.round(difference / period) : 0)
  for (let i = 1; i < values.length && values.length > 2; i++) last -= turn(values[i]! - values[i - 1]!)

  const step = values.length > 1 ? (last - first) / (values.length - 1) : statedStep
  if (!step) throw new Error('it does not determine the pixel size')
  const tolerance =
    Math.abs(step) * MAX_DEVIATION + (single ? Math.max(Math.abs(first), Math.abs(last)) * 2 ** -23 : 0)
  const even = values.every((value, i) => {
    const stray = value - first - i * step
    return Math.abs(stray - turn(stray)) <= tolerance
  })
  if (!even) throw new Error('it is not evenly spaced')
  return { step, edge: first - step / 2 }
}
