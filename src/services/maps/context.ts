import type { Database } from '../../platform/database/index.js'
import type { Renderer } from '../process/index.js'
import type { Instances } from './instances.js'
import type { MapKeys } from './keys.js'
import type { Painter } from './painter.js'
import type { ReadyMade } from './ready-made.js'
import type { SavedLayers } from './saved-layers.js'

/** What the map routes work with. */
export interface Context {
  database: Database
  instances: Instances
  saved: SavedLayers
  keys: MapKeys
  readyMade: ReadyMade
  painter: Painter
  renderer: Renderer
}
