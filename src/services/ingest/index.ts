import { type Api, type Route, SENTINEL_HUB } from '../../platform/http/index.js'
import type { Platform } from '../../platform/index.js'
import type { Accounts } from '../accounts/index.js'
import { tileIngestion } from './byoc/ingestion.js'
import { collectionRoutes, tileRoutes } from './byoc/routes.js'
import { Tiles } from './byoc/tiles.js'
import { metered } from './common.js'
import { metadataRoutes } from './metadata.js'
import { ZarrCollections } from './zarr/collections.js'
import { zarrIngestion } from './zarr/ingestion.js'
import { zarrRoutes } from './zarr/routes.js'

export type { ByocBand } from './byoc/bands.js'
export {
  collectionsOf,
  createByocCollection,
  deleteByocCollection,
  findByocCollection,
  hasTiles,
  listByocCollections,
  ownCollection,
  updateByocCollection,
} from './byoc/collections.js'
export { PLACEHOLDER } from './byoc/files.js'
export { CollectionBody } from './byoc/schemas.js'
export { findTile, listTiles, type NewTile, tileStatus } from './byoc/tiles.js'
export { collectionView, tileView } from './byoc/views.js'
export { BucketName, metered, Name, storable } from './common.js'
export { isBandName, toBandName, uniqueNames } from './names.js'
export {
  contains,
  keyAfter,
  linksOf,
  type Page,
  PageQuery,
  pageOf,
  pageQueryUpTo,
  SearchQuery,
} from './paging.js'
export { scanImagery } from './scan/index.js'
export { type ByocCollection, byocCollections, type Tile } from './tables.js'

export interface Ingest {
  apis: Api[]
  tiles: Tiles
  zarr: ZarrCollections
}

const api = (name: string, prefixes: string[], routes: Route[]): Api => ({
  name,
  prefixes,
  dialect: SENTINEL_HUB,
  routes: metered(routes),
})

export function createIngest(
  { database, queue }: Pick<Platform, 'database' | 'queue'>,
  { storeOf }: Pick<Accounts, 'storeOf'>,
): Ingest {
  const tiles = new Tiles(queue.define(tileIngestion(database.db, { storeOf })))
  const zarr = new ZarrCollections(queue.define(zarrIngestion(database.db, { storeOf })))
  const byoc = { database, storeOf, tiles }
  return {
    tiles,
    zarr,
    apis: [
      api('BYOC', ['/api/v1/byoc', '/byoc/v1'], [...collectionRoutes(byoc), ...tileRoutes(byoc)]),
      api('Zarr', ['/api/v1/zarr', '/zarr/v1'], zarrRoutes(database.db, storeOf, zarr)),
      api('Metadata', ['/api/v1/metadata'], metadataRoutes(database.db)),
    ],
  }
}
