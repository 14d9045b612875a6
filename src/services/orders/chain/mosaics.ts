// The parts that join several scenes: composites and basemaps.
import type { Grid } from '../../../engine/geo/grid.js'
import { footprintOf } from '../../../engine/geo/reproject.js'
import { composite, gridAround } from '../../../engine/tools/composite.js'
import { hasData, warp } from '../../../engine/tools/image.js'
import { misfit } from '../errors.js'
import { jsonOutput, type Output } from '../files.js'
import { safeName } from '../names.js'
import type { BasemapPart, CompositePart } from '../parts.js'
import type { Tools } from '../tool-schemas.js'
import { type Layer, openLayers, type Reader } from './layers.js'
import { checkRaster, rasterOutputs } from './rasters.js'
import { cloudStatistics, featureOf, footprintWithin, sidecarsOf } from './sidecars.js'
import { prepareScene, reshape } from './steps.js'

/** The layers that go into each result: all imagery together, and the masks by their asset. */
function gather(layers: Layer[], field: string): [Layer, ...Layer[]][] {
  const groups = new Map<string, [Layer, ...Layer[]]>()
  const kindOf = ({ image }: Layer) => `${image.bands.length} bands of ${image.dataType} in ${image.grid.crs}`
  for (const layer of layers) {
    const key = layer.role === 'imagery' ? '' : layer.key
    const group = groups.get(key)
    if (group && kindOf(group[0]) !== kindOf(layer)) {
      const [first] = group
      throw misfit(
        field,
        `${first.stem} has ${kindOf(first)}, but ${layer.stem} has ${kindOf(layer)}. Both must be alike.`,
      )
    }
    if (group) group.push(layer)
    else groups.set(key, [layer])
  }
  return [...groups.values()]
}

export async function compositeOutputs(
  { prefix, scenes }: CompositePart,
  tools: Tools,
  reader: Reader,
): Promise<AsyncIterable<Output>> {
  const stacks = await Promise.all(scenes.map((scene) => prepareScene(scene, tools, reader)))
  const groups = gather(
    stacks.flatMap(({ imagery, masks }) => (imagery ? [imagery, ...masks] : [])),
    'tools.composite',
  )
  const draw = (group: Layer[], grid: Grid) => composite(group.map(({ image }) => warp(image, grid)))
  const layers = groups.map((group): Layer => {
    const [first] = group
    const image = draw(group, gridAround(group.map((layer) => layer.image.grid)))
    return {
      ...first,
      image,
      stem: `${prefix}composite${first.role === 'imagery' ? '' : `_${first.label}`}`,
      original: undefined,
    }
  })
  if (layers[0]) checkRaster(layers[0], tools)

  async function* outputs(): AsyncGenerator<Output> {
    const [{ itemType = '', bundle = '', time = 0 } = {}] = scenes
    const annotations = { 'planet/item_type': itemType, 'planet/bundle_type': bundle }
    yield* rasterOutputs(layers, tools, {
      folder: '',
      tileFolder: `${prefix}composite/`,
      time,
      annotationsOf: ({ key }) => ({ ...annotations, 'planet/asset_type': key }),
      redraw: (layer, grid) => draw(groups[layers.indexOf(layer)] ?? [], grid),
    })
    const properties = {
      item_type: itemType,
      item_ids: scenes.map(({ id }) => id),
      ...(await cloudStatistics(layers)),
    }
    const feature = featureOf(`${prefix}composite`, footprintWithin(scenes, tools.clip?.aoi), properties)
    yield jsonOutput(`${prefix}composite_metadata.json`, feature, annotations)
    for (const scene of scenes) yield* sidecarsOf(scene, `${safeName(itemType)}/`, reader)
  }
  return outputs()
}

export async function basemapOutputs(
  part: BasemapPart,
  tools: Tools,
  reader: Reader,
): Promise<AsyncIterable<Output>> {
  const { mosaicName, quad, grid, scenes = [] } = part
  const name = quad ?? safeName(mosaicName)
  const opened = await Promise.all(scenes.map((scene) => openLayers(scene, reader, grid)))
  const [imagery, ...masks] = gather(
    opened.flatMap((one) => [one.imagery, ...one.masks]),
    'products[0].mosaic_name',
  ).map((group): Layer => {
    const [first] = group
    const stem = [name, first.role === 'imagery' ? quad && 'quad' : first.label, !quad && 'merge']
      .filter(Boolean)
      .join('_')
    return { ...first, stem, image: composite(group.map(({ image }) => image)) }
  })
  const stack = imagery && reshape({ imagery, masks }, tools, tools.clip && part.geometry)
  if (stack?.imagery) checkRaster(stack.imagery, tools)

  async function* outputs(): AsyncGenerator<Output> {
    if (!stack?.imagery || !(await hasData(stack.imagery.image))) return
    const folder = `${safeName(mosaicName)}/`
    const annotations = { 'planet/mosaic_name': mosaicName, ...(quad && { 'planet/quad_id': quad }) }
    const time = scenes.at(-1)?.time ?? 0
    yield* rasterOutputs([stack.imagery, ...stack.masks], tools, {
      folder,
      tileFolder: folder,
      time,
      annotationsOf: () => annotations,
    })
    const properties = { mosaic_name: mosaicName, item_ids: scenes.map(({ id }) => id) }
    yield jsonOutput(
      `${folder}${name}_metadata.json`,
      featureOf(name, footprintOf(stack.imagery.image.grid), properties),
      annotations,
    )
  }
  return outputs()
}
