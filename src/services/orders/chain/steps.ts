// The tools that take one scene at a time, in the order in which they run.
import type { Area } from '../../../engine/geo/geometry.js'
import { bandmath, bandsIn } from '../../../engine/tools/bandmath/index.js'
import { calibrate, toReflectance } from '../../../engine/tools/calibrate.js'
import { clip } from '../../../engine/tools/clip.js'
import type { SceneXml } from '../../../engine/tools/planet-xml.js'
import { reproject } from '../../../engine/tools/reproject.js'
import type { Scene } from '../bundles.js'
import { misfit } from '../errors.js'
import type { Tools } from '../tool-schemas.js'
import { changed, type Layer, type Layers, openLayers, type Reader } from './layers.js'
import { harmonizingLines, reflectanceLines } from './radiometry.js'
import { readXmls } from './sidecars.js'

export interface Stack {
  /** Absent where the clip misses it. */
  imagery: Layer | undefined
  masks: Layer[]
  /** The imagery just after a clip that removed something. */
  clipped: Layer | undefined
}

export async function prepareScene(scene: Scene, tools: Tools, reader: Reader): Promise<Stack> {
  const layers = await openLayers(scene, reader)
  const xmls = tools.toar ? [...(await readXmls(scene, reader)).values()] : []
  return reshape(
    { imagery: calibrated(scene, layers, tools, xmls), masks: layers.masks },
    tools,
    tools.clip?.aoi,
  )
}

function calibrated(scene: Scene, layers: Layers, { toar }: Tools, xmls: SceneXml[]): Layer {
  let { imagery } = layers
  if (scene.harmonization)
    imagery = changed(imagery, 'harmonize', calibrate(imagery.image, harmonizingLines(scene, layers)))
  if (!toar) return imagery
  return changed(
    imagery,
    'toar',
    toReflectance(imagery.image, reflectanceLines(scene, layers, xmls), toar.scale_factor),
  )
}

/** Clip, reproject and bandmath, which basemaps take too. */
export function reshape(
  { imagery, masks }: Pick<Layers, 'imagery' | 'masks'>,
  tools: Tools,
  aoi: Area | undefined,
): Stack {
  checkFormulas(imagery, tools)
  const cut = clipLayer(imagery, aoi)
  const moved = cut && reprojectLayer(cut, tools)
  const { formulas, dataType } = tools.bandmath ?? {}
  return {
    imagery:
      moved && formulas ? changed(moved, 'bandmath', bandmath(moved.image, formulas, dataType)) : moved,
    masks: masks.flatMap((mask) => clipLayer(mask, aoi) ?? []).map((mask) => reprojectLayer(mask, tools)),
    clipped: cut === imagery ? undefined : cut,
  }
}

function clipLayer(layer: Layer, aoi: Area | undefined): Layer | undefined {
  const image = aoi ? clip(layer.image, aoi) : layer.image
  return image === layer.image ? layer : image && changed(layer, 'clip', image)
}

function reprojectLayer(layer: Layer, { reproject: tool }: Tools): Layer {
  if (!tool) return layer
  const kernel = layer.role === 'imagery' ? tool.kernel : 'nearest'
  return changed(
    layer,
    'reproject',
    reproject(layer.image, tool.projection, tool.resolution ?? undefined, kernel),
  )
}

function checkFormulas({ image: { bands }, stem }: Layer, { bandmath: tool }: Tools): void {
  for (const [i, formula] of (tool?.formulas ?? []).entries()) {
    const missing = bandsIn(formula).find((band) => band >= bands.length)
    if (missing === undefined) continue
    const offered = bands.map(({ name }, b) => `b${b + 1}${name ? ` (${name})` : ''}`).join(', ')
    throw misfit(`tools.bandmath.b${i + 1}`, `${stem} has no b${missing + 1}. It has ${offered}.`)
  }
}
