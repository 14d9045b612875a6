import { chargeFor } from '../../engine/render/cost.js'
import { SwathError } from '../../errors.js'
import { frameOf, type ProcessRequest, type Renderer } from '../process/index.js'
import type { Viewer } from './painter.js'

/** Runs a script and drops the pixels. A fault of the script is the answer, not a failure. */
export async function checkScript(
  renderer: Renderer,
  viewer: Viewer,
  { input, output, evalscript }: ProcessRequest,
) {
  const job = await renderer.prepare(viewer.caller, {
    ...frameOf(input.bounds, output),
    data: input.data,
    evalscript,
  })
  const options = {
    signal: viewer.signal,
    spend: (units: number) => viewer.spend(chargeFor(units)),
  }
  try {
    const { outputs } = await renderer.render(job, [{ id: 'default', type: 'image/tiff' }], options)
    return { output: outputs[0] }
  } catch (error) {
    if (!(error instanceof SwathError && error.code === 'RENDERER_EXCEPTION')) throw error
    return { error: { message: error.message, ...error.details } }
  }
}
