import type { Grid } from '../../engine/geo/grid.js'
import { chargeFor } from '../../engine/render/cost.js'
import type { FileSpec } from '../../engine/render/files.js'
import { MAX_SCENES } from '../../engine/render/job.js'
import { forbidden, SwathError } from '../../errors.js'
import type { Call } from '../../platform/http/index.js'
import { callerOf } from '../accounts/index.js'
import type { Rendered, Renderer } from '../process/index.js'
import type { Layer } from './layer.js'
import { narrowed, type View } from './parameters.js'

/** The top few scenes nearly always fill a tile, so more are fetched only when they leave a gap. */
const SCENE_LIMITS = [4, 64, MAX_SCENES]
/** Signs of a script whose pixels may depend on scenes beneath a full mosaic. */
const SEES_ALL_SCENES = /ORBIT|TILE|filterScenes|preProcessScenes|updateOutput/

export type Viewer = Pick<Call, 'caller' | 'signal' | 'spend' | 'actAs'>

export interface Canvas {
  grid: Grid
  view: View
  file: Omit<FileSpec, 'id'>
  /** In place of the layer's own. */
  evalscript?: string
}

const mayNeedMoreScenes = (error: unknown) =>
  error instanceof SwathError && Boolean(error.details?.maxScenes ?? error.details?.band)

/** Draws layers, on the one pixel path. */
export class Painter {
  readonly #renderer: Renderer

  constructor(renderer: Renderer) {
    this.#renderer = renderer
  }

  /** Gives nothing where the layer has no scene, unless the file is a TIFF, whose bands only the script knows. */
  async paint(
    viewer: Viewer,
    layer: Layer,
    { grid, view, file, ...canvas }: Canvas,
  ): Promise<Rendered | undefined> {
    const { collection, owner } = layer
    if (layer.sealed && view.filter)
      throw forbidden("A filter would reveal a private collection's properties.")
    // An account pays for what strangers draw with its script, or publishing one would lift its limits.
    if (owner && !viewer.caller) await viewer.actAs(owner)
    const evalscript = canvas.evalscript ?? (await layer.script())
    const selection = narrowed(layer.selection, view)
    const { from, to } = selection.dataFilter?.timeRange ?? {}
    const disjoint = (from ?? -Infinity) > (to ?? Infinity)
    const recipe = {
      grid,
      evalscript,
      collection,
      data: [{ type: collection.id, ...(!disjoint && selection) }],
      ids: disjoint ? [] : view.item === undefined ? undefined : [view.item],
    }

    let paid: Promise<void> | undefined
    const spend = (units: number) => (paid ??= viewer.spend(chargeFor(units)))
    const files = [{ id: 'default', quality: view.quality, ...file }]
    for (const maxScenes of SEES_ALL_SCENES.test(evalscript) ? [MAX_SCENES] : SCENE_LIMITS) {
      const job = await this.#renderer.prepare(owner ?? callerOf(collection.accountId), {
        ...recipe,
        maxScenes,
      })
      const [input] = job.inputs
      if (input?.items.length === 0 && file.type !== 'image/tiff') break
      try {
        return await this.#renderer.render(job, files, { signal: viewer.signal, spend })
      } catch (error) {
        if (maxScenes === MAX_SCENES || !input?.truncated || !mayNeedMoreScenes(error)) throw error
      }
    }
    return undefined
  }
}
