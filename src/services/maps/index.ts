import type { Platform } from '../../platform/index.js'
import type { Process } from '../process/index.js'
import { DefaultLayers } from './layers/default-layers.js'
import { layersApi } from './layers/routes.js'
import { ogcApi } from './ogc/routes.js'
import { tilesApi } from './tiles/routes.js'

export { mapLinks } from './links.js'

export function createMaps(
  { database }: Pick<Platform, 'database'>,
  { renderer }: Pick<Process, 'renderer'>,
) {
  const context = { database, renderer, defaultLayers: new DefaultLayers(database, renderer) }
  return { apis: [layersApi(context), tilesApi(context), ogcApi(context)] }
}
