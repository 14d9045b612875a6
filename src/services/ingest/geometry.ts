import { z } from 'zod'
import { unwrapArea } from '../../engine/geo/antimeridian.js'
import { type Crs, epsgOf, parseCrs, periodOf, unitInMetres, WGS84 } from '../../engine/geo/crs.js'
import { areaOfPolygons, areaSchema, type Polygonal, rewind } from '../../engine/geo/geometry.js'
import { type Bbox, boundsOf, type Grid, gridOver, outlineOf, pixelSizeOf } from '../../engine/geo/grid.js'
import { footprintOf, reprojectArea, toWgs84 } from '../../engine/geo/reproject.js'
import { messageOf } from '../../errors.js'

/** The part of a tile that has data, in the CRS in which it was given. */
export interface Cover {
  crs: Crs
  geometry: Polygonal
}

export const CrsName = z.string().transform((name, context) => {
  try {
    return parseCrs(name)
  } catch (error) {
    context.addIssue(messageOf(error))
    return z.NEVER
  }
})

const CrsMember = z.object({ properties: z.object({ name: CrsName }) })

/** GeoJSON of 2008, in which a geometry may name its CRS. */
export const CoverSchema = z
  .looseObject({ type: z.string(), crs: CrsMember.nullish() })
  .transform(({ crs, ...geometry }, context): Cover => {
    const { data, error } = areaSchema.safeParse(geometry)
    for (const { message, path } of error?.issues ?? []) context.addIssue({ code: 'custom', message, path })
    const system = crs?.properties.name ?? WGS84
    return data ? { crs: system, geometry: unwrapArea(data, periodOf(system)) } : z.NEVER
  })

function withCrs(geometry: Polygonal, crs: Crs) {
  return { ...geometry, crs: { type: 'name', properties: { name: `urn:ogc:def:crs:EPSG::${epsgOf(crs)}` } } }
}

/** In the CRS of the imagery where GeoJSON can name that, else in WGS84. */
export function coverAsGeoJson({ crs, geometry }: Cover, native: Crs) {
  if (!epsgOf(native)) return withCrs(toWgs84(geometry, crs), WGS84)
  return withCrs(crs === native ? geometry : reprojectArea(geometry, crs, native), native)
}

export const outlineAsGeoJson = (grid: Grid) =>
  epsgOf(grid.crs) ? withCrs(areaOf(grid), grid.crs) : withCrs(footprintOf(grid), WGS84)

/** The edge of a grid's image in its own CRS. */
export const areaOf = (grid: Grid): Polygonal =>
  areaOfPolygons([rewind([grid.imageOutline ?? outlineOf(grid)])])

type Grids = readonly [Grid, ...Grid[]]

/** A grid around all of these, which share a CRS. */
export const unionOf = (grids: Grids): Grid => combine(grids, Math.min, Math.max)

/** A grid over the intersection of these, if there is one. */
export function intersectionOf(grids: Grids): Grid | undefined {
  const common = combine(grids, Math.max, Math.min)
  const [across, , , , down] = common.transform
  return common === grids[0] || (across > 0 && down < 0) ? common : undefined
}

function combine(grids: Grids, low: typeof Math.min, high: typeof Math.min): Grid {
  const [first] = grids
  const boxes = grids.map(boundsOf)
  const side = (index: 0 | 1 | 2 | 3) => boxes.map((box) => box[index])
  const box: Bbox = [low(...side(0)), low(...side(1)), high(...side(2)), high(...side(3))]
  // Keeps the grid itself if possible, because it may be rotated.
  const same = boundsOf(first).every((edge, index) => edge === box[index])
  return same ? first : gridOver(first.crs, box, first.width, first.height)
}

/** The side of a pixel, at the equator for a grid in degrees. */
export const metersPerPixel = (grid: Grid): number => unitInMetres(grid.crs) * Math.max(...pixelSizeOf(grid))
