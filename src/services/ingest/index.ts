import type { Environment } from '../../platform/gdal/index.js'
import { type Api, type Route, sentinelHubApi } from '../../platform/http/index.js'
import type { Platform } from '../../platform/index.js'
import type { Accounts } from '../accounts/index.js'
import type { Convert } from '../catalog/index.js'
import { defineTileIngestion } from './byoc/ingestion.js'
import { collectionRoutes, tileRoutes } from './byoc/routes.js'
import { Tiles } from './byoc/tiles.js'
import { metered } from './common.js'
import { removeUnusedCopies } from './convert/cleanup.js'
import { Converter } from './convert/converter.js'
import { defineJpeg2000Conversion, JPEG_2000 } from './convert/jpeg2000.js'
import { conversionsApi } from './convert/routes.js'
import { metadataRoutes } from './metadata.js'
import { defineZarrIngestion } from './zarr/ingestion.js'
import { zarrRoutes } from './zarr/routes.js'

export type { ByocBand } from './byoc/bands.js'
export {
  createByocCollection,
  deleteByocCollection,
  findByocCollection,
  findOwnCollection,
  hasTiles,
  listAccountCollections,
  listByocCollections,
  updateByocCollection,
} from './byoc/collections.js'
export { PLACEHOLDER } from './byoc/files.js'
export { listTiles, tileStatus } from './byoc/tiles.js'
export { collectionView, tileView } from './byoc/views.js'
export { BucketName, collectionAccess, Name } from './common.js'
export { isBandName, toBandName, uniqueNames } from './names.js'
export { scanImagery } from './scan/index.js'
export { relatedTo } from './scan/related-files.js'
export { type ByocCollection, byocCollections } from './tables.js'

export interface Ingest {
  apis: Api[]
  tiles: Tiles
  convert: Convert
  /** Throws unless this process can convert JPEG 2000. */
  requireJpeg2000Conversion(): Promise<void>
}

export interface IngestOptions {
  /** Says where GDAL is. */
  environment?: Environment
  convertJpeg2000?: boolean | undefined
}

const CLEANUP_SECONDS = 3600

const api = (name: string, prefixes: string[], routes: Route[]) =>
  sentinelHubApi(name, prefixes, metered(routes))

export function createIngest(
  platform: Platform,
  { loadStore }: Accounts,
  options: IngestOptions = {},
): Ingest {
  const { database, jobs, storage, log } = platform
  const converter = new Converter(platform, options.environment ?? {})
  jobs.periodicTask('converted copies', CLEANUP_SECONDS, (signal) => removeUnusedCopies(storage, log, signal))
  if (options.convertJpeg2000) defineJpeg2000Conversion(platform, converter, loadStore)
  const tiles = new Tiles(defineTileIngestion(platform, loadStore))
  const zarr = defineZarrIngestion(platform, loadStore)
  const byoc = { database, loadStore, tiles }
  return {
    tiles,
    convert: converter.convert,
    async requireJpeg2000Conversion() {
      const obstacle = await converter.findObstacle(JPEG_2000)
      if (obstacle) throw new Error(`--convert-jpeg2000 is set. ${obstacle.reason} ${obstacle.remedy}`)
    },
    apis: [
      api('BYOC', ['/api/v1/byoc', '/byoc/v1'], [...collectionRoutes(byoc), ...tileRoutes(byoc)]),
      api('Zarr', ['/api/v1/zarr', '/zarr/v1'], zarrRoutes(database.db, loadStore, zarr)),
      api('Metadata', ['/api/v1/metadata'], metadataRoutes(database.db)),
      conversionsApi(converter.convert, loadStore),
    ],
  }
}
