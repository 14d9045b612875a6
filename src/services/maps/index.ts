import type { Api } from '../../platform/http/index.js'
import type { Platform } from '../../platform/index.js'
import type { Process } from '../process/index.js'
import { Instances } from './instances.js'
import { MapKeys } from './keys.js'
import { layersApi } from './layer-routes.js'
import { ogcApi } from './ogc/routes.js'
import { Painter } from './painter.js'
import { ReadyMade } from './ready-made.js'
import { SavedLayers } from './saved-layers.js'
import { tilesApi } from './tile-routes.js'

export { mapLinks } from './links.js'

export interface Maps {
  apis: Api[]
}

export function createMaps(
  { database }: Pick<Platform, 'database'>,
  { renderer }: Pick<Process, 'renderer'>,
): Maps {
  const saved = new SavedLayers(database.db, renderer)
  const keys = new MapKeys(database.db)
  const readyMade = new ReadyMade(database, renderer)
  const instances = new Instances(database, saved, keys, readyMade)
  const context = { database, saved, keys, readyMade, instances, renderer, painter: new Painter(renderer) }
  return { apis: [layersApi(context), tilesApi(context), ogcApi(context)] }
}
