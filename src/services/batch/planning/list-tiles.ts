// Lists the tiles of a job's input. This runs in a render thread.
import { buffer } from 'node:stream/consumers'
import { areaSchema, type Polygonal, polygonsOf } from '../../../engine/geo/geometry.js'
import { gridOver } from '../../../engine/geo/grid.js'
import { toWgs84 } from '../../../engine/geo/reproject.js'
import { partsWithin } from '../../../engine/geo/within.js'
import { replaced } from '../../../engine/raster/ranges.js'
import { type Region, tilesOver } from '../../../engine/tiling/cover.js'
import { tilingGrid } from '../../../engine/tiling/grids.js'
import type { Feature } from '../../../engine/vector/feature.js'
import { readGeoJson } from '../../../engine/vector/geojson.js'
import { readGeoPackage } from '../../../engine/vector/geopackage-reader.js'
import { isSqlite } from '../../../engine/vector/sqlite.js'
import { badRequest, isTransient, messageOf, unreadable } from '../../../errors.js'
import { parseJson } from '../../../platform/http/body.js'
import { validate } from '../../../platform/http/validate.js'
import type { Store } from '../../../platform/storage/index.js'
import { type OutputGrid, outputGridOf, type Size, SizeSchema, textOfFile } from '../../process/index.js'
import type { FeatureInput, GridInput, ListedTile, Plan } from './plan.js'

const MAX_GEOPACKAGE_BYTES = 2 ** 30
const MAX_GEOJSON_BYTES = 2 ** 28
const MAX_NAME_LENGTH = 255

export async function* listInputTiles({ input, output }: Plan, store: Store): AsyncGenerator<ListedTile> {
  if (input.type === 'image') yield { number: 1, name: null, frame: input.frame }
  else if (input.type === 'grid') yield* gridTiles(input)
  else yield* featureTiles(input, store, output.type === 'statistics' ? output.aggregation : undefined)
}

function* gridTiles({ id, region, resolution, bufferX, bufferY }: GridInput): Generator<ListedTile> {
  const grid = tilingGrid(id)
  const side = Math.round(grid.side / resolution)
  const [x, y] = [bufferX * resolution, bufferY * resolution]
  for (const {
    number,
    name,
    crs,
    bbox: [west, south, east, north],
  } of tilesOver(grid, region)) {
    const pixels = gridOver(
      crs,
      [west - x, south - y, east + x, north + y],
      side + 2 * bufferX,
      side + 2 * bufferY,
    )
    yield { number, name, frame: { grid: pixels } }
  }
}

/** An invalid feature becomes a failed tile, so that it does not stop the whole job. */
async function* featureTiles(
  { href, region }: FeatureInput,
  store: Store,
  size?: Size,
): AsyncGenerator<ListedTile> {
  const isWanted = region ? overlapTest(region) : () => true
  try {
    for await (const feature of await featuresIn(store, href)) {
      const { id: number, identifier: name = null, crs } = feature
      checkIdentifier(feature)
      try {
        const area = areaOf(feature)
        if (isWanted({ area, crs })) yield { number, name, frame: frameOfFeature(feature, area, size) }
      } catch (error) {
        if (isTransient(error)) throw error
        yield { number, name, frame: null, error: messageOf(error) }
      }
    }
  } catch (error) {
    throw isTransient(error) ? error : unreadable(`Cannot read the features of ${href}. ${messageOf(error)}`)
  }
}

async function featuresIn(store: Store, href: string): Promise<AsyncIterable<Feature> | Iterable<Feature>> {
  const file = store.open(href)
  const head = await file.read(0, 100)
  if (!head) throw unreadable('There is no such file.')
  const limit = isSqlite(head.bytes) ? MAX_GEOPACKAGE_BYTES : MAX_GEOJSON_BYTES
  if (head.size > limit) throw unreadable(`It is larger than the limit of ${limit >> 20} MiB.`)
  const bytes = await store.stream(href, { start: 0, end: Math.max(head.size - 1, 0) })
  if (!bytes) throw replaced(href)
  if (isSqlite(head.bytes)) return readGeoPackage(bytes)
  return readGeoJson(parseJson(textOfFile(await buffer(bytes)), 'It is not a GeoPackage, and it'))
}

/** An identifier may become part of a path. */
function checkIdentifier({ id, identifier = '' }: Feature): void {
  const invalid = /[\p{Cc}\p{Cs}]|(^|[/\\])\.\.?($|[/\\])/u
  if (identifier.length <= MAX_NAME_LENGTH && !invalid.test(identifier)) return
  throw unreadable(
    `The identifier of feature ${id} has control characters, a folder "." or "..", or more than ${MAX_NAME_LENGTH} characters.`,
  )
}

function areaOf({ geometry }: Feature): Polygonal {
  if (!/^(Multi)?Polygon$/.test(Object(geometry).type)) throw badRequest('The feature has no polygon.')
  return validate(areaSchema, geometry, 'geometry')
}

function frameOfFeature(
  { crs, properties }: Feature,
  geometry: Polygonal,
  size: Size | undefined,
): OutputGrid {
  return outputGridOf({ geometry, properties: { crs } }, size ?? sizeOf(properties))
}

function sizeOf({ width, height, resolution }: Feature['properties']): Size {
  if (width && height) return validate(SizeSchema, { width, height }, 'size')
  if (typeof resolution === 'number' && resolution > 0) return { resx: resolution }
  throw badRequest('The feature needs a width and a height, or a resolution.')
}

function overlapTest(region: Region): (feature: Region) => boolean {
  const onEarth = polygonsOf(toWgs84(region.area, region.crs))
  return ({ area, crs }) => {
    const [parts, wanted] =
      crs === region.crs ? [area, polygonsOf(region.area)] : [toWgs84(area, crs), onEarth]
    return polygonsOf(parts).some((polygon) => partsWithin(polygon, wanted).length > 0)
  }
}
