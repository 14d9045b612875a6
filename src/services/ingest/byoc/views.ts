// Collections and tiles as Sentinel Hub's clients expect them.
import { and, eq, isNotNull, isNull, max, min, sql } from 'drizzle-orm'
import { WGS84 } from '../../../engine/geo/crs.js'
import { gridOver } from '../../../engine/geo/grid.js'
import type { Database, Db } from '../../../platform/database/index.js'
import { currentExtent } from '../../catalog/index.js'
import { coverAsGeoJson, outlineAsGeoJson } from '../geometry.js'
import { isoTime } from '../stac-items.js'
import { type ByocCollection, type ByocTile, byocTiles } from '../tables.js'
import { noDataWarnings } from './bands.js'
import { PLACEHOLDER } from './files.js'
import { extentsOf, usedFiles } from './item.js'

export async function collectionView(database: Database, collection: ByocCollection) {
  const { id, accountId, name, s3Bucket, bands } = collection
  const times = await sensingTimes(database.db, collection)
  const box = times && (await currentExtent(database, collection))?.spatial.bbox[0]
  return {
    id,
    userId: accountId,
    accountId,
    name,
    s3Bucket,
    isConfigured: bands.length > 0,
    created: isoTime(collection.created),
    noData: collection.noData ?? undefined,
    requiresMetadataUpdate: false,
    additionalData: {
      bands:
        bands.length > 0 ? Object.fromEntries(bands.map(({ name, ...band }) => [name, band])) : undefined,
      maxMetersPerPixel: collection.maxMetersPerPixel ?? undefined,
      extent: box && polygonOver(box),
      ...times,
    },
  }
}

/** One polygon cannot cross the antimeridian, so there it spans all longitudes. */
function polygonOver([west = 0, south = 0, east = 0, north = 0]: number[]) {
  const [left, right] = west > east ? [-180, 180] : [west, east]
  return outlineAsGeoJson(gridOver(WGS84, [left, south, right, north], 1, 1))
}

/** Undefined for a collection without an ingested tile. */
async function sensingTimes(db: Db, { id }: ByocCollection) {
  const { sensingTime } = byocTiles
  const ingested = and(eq(byocTiles.collectionId, id), isNotNull(byocTiles.files))
  const undated = db
    .select({ sensingTime })
    .from(byocTiles)
    .where(and(ingested, isNull(sensingTime)))
  const [found] = await db
    .select({ from: min(sensingTime), to: max(sensingTime), undated: sql<boolean>`exists (${undated})` })
    .from(byocTiles)
    .where(ingested)
  if (!found?.from || !found.to) return found?.undated ? { hasSensingTimes: 'NO' } : undefined
  return {
    hasSensingTimes: found.undated ? 'PARTIALLY' : 'YES',
    fromSensingTime: isoTime(found.from),
    toSensingTime: isoTime(found.to),
  }
}

export function tileView(collection: ByocCollection, tile: ByocTile) {
  const files = usedFiles(collection, tile)
  const extents = files.length > 0 ? extentsOf(files) : undefined
  const warnings = [...files.flatMap(({ warning }) => warning ?? []), ...noDataWarnings(collection, files)]
  return {
    id: tile.id,
    path: tile.path,
    status: tile.status,
    sensingTime: tile.sensingTime && isoTime(tile.sensingTime),
    tileGeometry: extents && outlineAsGeoJson(extents.whole),
    coverGeometry: tile.cover
      ? coverAsGeoJson(tile.cover, extents?.whole.crs ?? tile.cover.crs)
      : extents && outlineAsGeoJson(extents.common),
    properties: tile.properties ?? undefined,
    created: isoTime(tile.created),
    ingestionStart: tile.ingestionStart ? isoTime(tile.ingestionStart) : undefined,
    additionalData: {
      failedIngestionCause: tile.cause ?? undefined,
      warnings: warnings.join('\n') || undefined,
    },
  }
}

/** The keys of a tile's files, by their names within its folder. */
export function fileKeys({ path, files, attachments }: ByocTile): Map<string, string> {
  const [fixed = ''] = path.split(PLACEHOLDER)
  const folder = fixed.slice(0, fixed.lastIndexOf('/') + 1)
  const keys = [...(files ?? []).map(({ key }) => key), ...(attachments ?? [])]
  return new Map(keys.map((key) => [key.startsWith(folder) ? key.slice(folder.length) : key, key]))
}
