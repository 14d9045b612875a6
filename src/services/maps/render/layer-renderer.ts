import type { Grid } from '../../../engine/geo/grid.js'
import type { FileSpec } from '../../../engine/render/files.js'
import { MAX_SCENES } from '../../../engine/render/job.js'
import { forbidden, SwathError } from '../../../errors.js'
import type { Call } from '../../../platform/http/index.js'
import { callerOf } from '../../accounts/index.js'
import type { Rendered, Renderer } from '../../process/index.js'
import type { MapLayer } from '../layers/layer.js'
import { narrowed, type View } from './parameters.js'

/** The top few scenes nearly always fill a tile, so more are fetched only when they leave a gap. */
const SCENE_LIMITS = [4, 64, MAX_SCENES]
/** Signs of a script whose pixels may depend on scenes beneath a full mosaic. */
const SEES_ALL_SCENES = /ORBIT|TILE|filterScenes|preProcessScenes|updateOutput/

export type Viewer = Pick<Call, 'caller' | 'signal' | 'spend' | 'actAs'>

export interface LayerRenderRequest {
  grid: Grid
  view: View
  file: Omit<FileSpec, 'id'>
  /** In place of the layer's own. */
  evalscript?: string
}

const mayNeedMoreScenes = (error: unknown) =>
  error instanceof SwathError && Boolean(error.details?.maxScenes ?? error.details?.band)

/** Returns `undefined` if the layer has no scene here, except for a TIFF, whose bands depend on the script. */
export async function renderLayer(
  renderer: Renderer,
  viewer: Viewer,
  layer: MapLayer,
  { grid, view, file, ...layerRequest }: LayerRenderRequest,
): Promise<Rendered | undefined> {
  const { collection, owner } = layer
  if (layer.privateCollection && view.filter)
    throw forbidden("A filter would reveal a private collection's properties.")
  // The owner pays for anonymous requests. Otherwise, publishing a layer would bypass the account's limits.
  if (owner && !viewer.caller) await viewer.actAs(owner)
  const evalscript = layerRequest.evalscript ?? (await layer.script())
  const selection = narrowed(layer.selection, view)
  const { from, to } = selection.dataFilter?.timeRange ?? {}
  const disjoint = (from ?? -Infinity) > (to ?? Infinity)
  const renderRequest = {
    grid,
    evalscript,
    collection,
    data: [{ type: collection.id, ...(!disjoint && selection) }],
    ids: disjoint ? [] : view.item === undefined ? undefined : [view.item],
  }

  const caller = owner ?? callerOf(collection.accountId)
  let paid: Promise<void> | undefined
  const spend = (units: number) => (paid ??= viewer.spend(units))
  const files = [{ id: 'default', quality: view.quality, ...file }]
  for (const maxScenes of SEES_ALL_SCENES.test(evalscript) ? [MAX_SCENES] : SCENE_LIMITS) {
    const job = await renderer.prepare(caller, { ...renderRequest, maxScenes })
    const [input] = job.inputs
    if (input?.items.length === 0 && file.type !== 'image/tiff') break
    try {
      return await renderer.render(job, files, { signal: viewer.signal, spend })
    } catch (error) {
      if (maxScenes === MAX_SCENES || !input?.truncated || !mayNeedMoreScenes(error)) throw error
    }
  }
  return undefined
}
