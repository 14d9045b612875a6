import { hasData } from '../../../engine/tools/image.js'
import { misfit } from '../errors.js'
import { jsonOutput, type Output } from '../files.js'
import { safeName } from '../names.js'
import type { ScenePart } from '../parts.js'
import type { Tools } from '../tool-schemas.js'
import { coregister } from './coregistration.js'
import type { Layer, Reader } from './layers.js'
import { checkRaster, fileNameOf, rasterOutputs } from './rasters.js'
import { annotationsOf, cloudStatistics, footprintWithin, sidecarsOf } from './sidecars.js'
import { prepareScene } from './steps.js'

export async function sceneOutputs(
  part: ScenePart,
  tools: Tools,
  reader: Reader,
): Promise<AsyncIterable<Output>> {
  const { scene, folder } = part
  const stack = await prepareScene(scene, tools, reader)
  if (stack.imagery) checkRaster(stack.imagery, tools)

  async function* outputs(): AsyncGenerator<Output> {
    const { masks, clipped } = stack
    const imagery = clipped && !(await hasData(clipped.image)) ? undefined : stack.imagery
    const { layers, suffix, quality } = await aligned(part, imagery, masks, tools, reader)
    const paths: string[] = []
    const target = {
      folder,
      tileFolder: `${folder}${safeName(scene.id)}/`,
      tileSuffix: suffix,
      time: scene.time,
      annotationsOf: ({ key }: Layer) => annotationsOf(scene, key),
    }
    for await (const output of rasterOutputs(layers, tools, target)) {
      paths.push(output.path)
      yield output
    }
    if (quality) {
      const path = `${folder}${safeName(scene.id)}_coreg_quality.json`
      yield jsonOutput(path, { ...quality, output_item: paths }, annotationsOf(scene))
    }
    const footprint = clipped && footprintWithin([scene], tools.clip?.aoi)
    const fileName = fileNameOf((imagery && layers[0]) ?? clipped ?? { stem: '', role: 'imagery' }, tools)
    const clipping = footprint && {
      layer: clipped,
      fileName,
      footprint,
      statistics: await cloudStatistics(masks),
    }
    yield* sidecarsOf(scene, folder, reader, clipping)
  }
  return outputs()
}

/** The shift is found on the whole scene, so it is applied before the scene is cut into tiles. */
async function aligned(
  { scene, anchor }: ScenePart,
  imagery: Layer | undefined,
  masks: Layer[],
  tools: Tools,
  reader: Reader,
): Promise<{ layers: Layer[]; suffix?: string; quality?: object }> {
  if (!imagery) return { layers: masks }
  const layers = [imagery, ...masks]
  if (!anchor) return { layers }
  if (anchor.id === scene.id) {
    return { layers: layers.map((layer) => ({ ...layer, stem: `${layer.stem}_anchor` })), suffix: '_anchor' }
  }
  const reference = (await prepareScene(anchor, tools, reader)).imagery
  if (!reference) throw misfit('tools.coregister.anchor_item', 'lies outside the area of the clip.')
  const { succeeded, ...result } = await coregister(reference, imagery, masks)
  return { ...result, suffix: succeeded ? '_coreg' : '' }
}
