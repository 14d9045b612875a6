import type { Api } from '../../platform/http/index.js'
import type { Platform } from '../../platform/index.js'
import type { Accounts } from '../accounts/index.js'
import { Renderer } from './renderer.js'
import { processApi } from './routes.js'

export { JSON_OR_FORM, jsonOrForm, textOfFile } from './form.js'
export { type Frame, frameOf, regionOf } from './frame.js'
export { filesOf } from './negotiate.js'
export { type Recipe, type Renderer, type RenderOptions, runOptions } from './renderer.js'
export { replyOf } from './reply.js'
export { collectionOf, itemOf } from './scenes.js'
export * from './schemas.js'
export type { Delivery, Job, Rendered, Report } from './tasks.js'

export interface Process {
  apis: Api[]
  renderer: Renderer
}

export function createProcess(
  platform: Pick<Platform, 'database' | 'threads'>,
  accounts: Pick<Accounts, 'grantsOf'>,
): Process {
  const renderer = new Renderer(platform, accounts)
  return { apis: [processApi(renderer)], renderer }
}
