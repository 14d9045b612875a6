import { SwathError } from '../../../errors.js'
import { type ProcessRequest, type Renderer, renderRequestOf } from '../../process/index.js'
import type { Viewer } from '../render/layer-renderer.js'

/** Runs a script and discards the pixels. A script error is returned, not thrown. */
export async function checkScript(renderer: Renderer, viewer: Viewer, request: ProcessRequest) {
  const job = await renderer.prepare(viewer.caller, renderRequestOf(request))
  const { signal, spend } = viewer
  try {
    const { outputs } = await renderer.render(job, [{ id: 'default', type: 'image/tiff' }], { signal, spend })
    return { output: outputs[0] }
  } catch (error) {
    if (!(error instanceof SwathError && error.code === 'RENDERER_EXCEPTION')) throw error
    return { error: { message: error.message, ...error.details } }
  }
}
