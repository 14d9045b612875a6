import { z } from 'zod'
import { messageOf } from '../../../errors.js'
import type { Affine } from '../../geo/affine.js'
import { type Crs, isGeographic, parseCrsDefinition, WGS84 } from '../../geo/crs.js'
import { boundsOf, type Grid } from '../../geo/grid.js'
import type { InspectOptions } from '../format.js'
import { type Axes, type Axis, labelsOf, withValues } from './axes.js'
import type { ZarrGroup } from './group.js'
import { type Attributes, parseArray, type ZarrNode } from './metadata.js'

/** How far a coordinate may deviate from even spacing, in pixels. */
const MAX_DEVIATION = 0.05
const CRS_ATTRIBUTES = [
  'proj:code',
  'proj:epsg',
  'crs_wkt',
  'spatial_ref',
  'proj:wkt2',
  '_CRS',
  'crs',
  'proj4',
]
const DEGREES = /^(lon|long|longitude|degrees?_?e(ast)?)$/i

const sixNumbers = z
  .array(z.number())
  .min(6)
  .transform((numbers) => numbers.slice(0, 6) as [...Affine])

/** The position of an array, from its coordinates and from the conventions of CF, rioxarray, GDAL and GeoZarr. */
export async function loadPlacement(group: ZarrGroup, node: ZarrNode, axes: Axes, options: InspectOptions) {
  const sources = await attributeSources(group, node)
  const stated = options.crs ?? statedCrs(sources)
  const crs = stated ?? WGS84
  const transform = await loadTransform(group, axes, sources, crs)
  const grid: Grid = { crs, transform, width: axes.x.length, height: axes.y.length }

  const [west, south, east, north] = boundsOf(grid)
  const margin = Math.abs(transform[0]) + Math.abs(transform[4])
  const fitsDegrees = west >= -360 - margin && east <= 360 + margin && Math.max(-south, north) <= 90 + margin
  const guessed = !stated && !labelsOf(axes.x).some((label) => DEGREES.test(label))
  if (guessed && !(options.guessDegrees && fitsDegrees)) {
    throw new Error('the store names no CRS for it, so its georeferencing is incomplete; give one in "crs"')
  }
  if (isGeographic(crs) && !fitsDegrees) throw new Error(`its coordinates are not degrees, as ${crs} needs`)
  return { grid, guessed }
}

/** The attributes that may georeference an array, nearest first. */
async function attributeSources(group: ZarrGroup, { attributes }: ZarrNode): Promise<Attributes[]> {
  const named =
    typeof attributes.grid_mapping === 'string' ? attributes.grid_mapping.split(':')[0] : undefined
  const mapping = named
    ? await group.array(named)
    : ((await group.array('spatial_ref')) ?? (await group.array('crs')))
  return [attributes, mapping?.attributes ?? {}, (await group.node())?.attributes ?? {}]
}

function statedCrs(sources: Attributes[]): Crs | undefined {
  for (const attributes of sources) {
    for (const key of CRS_ATTRIBUTES) {
      const value = attributes[key]
      const gdal = z.object({ url: z.string().optional(), wkt: z.string().optional() }).safeParse(value).data
      const text = typeof value === 'number' ? `EPSG:${value}` : (gdal?.url ?? gdal?.wkt ?? value)
      if (typeof text !== 'string' || !text) continue
      try {
        return parseCrsDefinition(text)
      } catch (error) {
        throw new Error(
          `its "${key}" is not a CRS that Swath can use; give one in "crs". ${messageOf(error)}`,
        )
      }
    }
  }
  return undefined
}

/** Coordinates override a stated transform, because xarray does not update that when it slices. */
async function loadTransform(
  group: ZarrGroup,
  { x, y }: Axes,
  sources: Attributes[],
  crs: Crs,
): Promise<Affine> {
  const stated = sources.map(statedTransform).find(Boolean)
  if (!x.coordinate || !y.coordinate) {
    if (stated) return stated
    throw new Error(`it has no georeferencing, as "${x.name}" and "${y.name}" have no coordinates`)
  }
  const along = (axis: Axis, step?: number) =>
    withValues(group, axis, (values, coordinate) => spacingOf(values, coordinate, isGeographic(crs), step))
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
function spacingOf(values: Float64Array, coordinate: ZarrNode, geographic: boolean, statedStep?: number) {
  const { units } = coordinate.attributes
  if (/^rad/.test(String(units))) throw new Error('it is in radians')
  const single = parseArray(coordinate).dataType === 'float32'
  // A float32 that reads 40.01 was meant as that decimal.
  const meant = (value: number) => {
    const short = Number(value.toPrecision(7))
    return single && Math.fround(short) === value ? short : value
  }
  const first = meant(values[0] ?? Number.NaN)
  let last = meant(values.at(-1) ?? Number.NaN)
  // Longitudes may wrap at the antimeridian.
  const turn = (difference: number) => (geographic ? 360 * Math.round(difference / 360) : 0)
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
  const factor = !geographic && /^(km|kilomet)/.test(String(units)) ? 1000 : 1
  return { step: step * factor, edge: (first - step / 2) * factor }
}
