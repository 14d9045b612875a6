// GetFeatureInfo: the values at one pixel of a map.
import { apply } from '../../../engine/geo/affine.js'
import { projection, WGS84 } from '../../../engine/geo/crs.js'
import { type Grid, subgrid } from '../../../engine/geo/grid.js'
import { ItemBands } from '../../../engine/image/item-bands.js'
import { hasOnlyAmplitudes } from '../../../engine/products/sentinel1.js'
import type { Context } from '../context.js'
import type { MapLayer } from '../layers/layer.js'
import { valuesScript } from '../layers/styles.js'
import { renderLayer } from '../render/layer-renderer.js'
import { viewOf } from '../render/parameters.js'
import { ogcError } from './exceptions.js'
import type { OgcRequest } from './request.js'
import { element, tag, xmlResponse } from './xml.js'

export const INFO_FORMATS = [
  'application/json',
  'application/geo+json',
  'text/plain',
  'text/html',
  'text/xml',
] as const
const MAX_BANDS = 32

export interface FeatureInfoQuery {
  layers: MapLayer[]
  grid: Grid
  column: number
  row: number
  format: (typeof INFO_FORMATS)[number]
}

type Values = Record<string, string | number | null>

/** The script's outputs as `out1`, `out2` and so on, and the bands too if the viewer may see the collection. */
async function valuesOf(
  { renderer, defaultLayers }: Context,
  { call, instance }: OgcRequest,
  layer: MapLayer,
  grid: Grid,
) {
  const { sampleItem } = await defaultLayers.of(layer.collection)
  const layerRequest = { grid, view: viewOf(call.search), file: { type: 'application/json' } } as const
  const read = async (bands?: string[]): Promise<(number | null)[]> => {
    const evalscript = bands && valuesScript(bands, sampleItem && hasOnlyAmplitudes(sampleItem))
    const rendered = await renderLayer(renderer, call, layer, { ...layerRequest, evalscript })
    return rendered ? JSON.parse(Buffer.concat(rendered.files[0]?.bytes ?? []).toString()).flat(2) : []
  }
  const all = sampleItem ? new ItemBands(sampleItem).all.map(({ name }) => name) : []
  const bands = [...new Set(all)].slice(0, MAX_BANDS)
  const outputs = await read()
  if (outputs.length === 0) return []
  const samples = instance.open && bands.length > 0 ? await read(bands) : []
  // The last is dataMask. Seven digits are all that FLOAT32 holds.
  const measured = samples.at(-1)
    ? bands.map((name, i) => [name, samples[i] && Number(samples[i].toPrecision(7))])
    : []
  const computed = outputs.map((value, i) => [`out${i + 1}`, value])
  return [{ layer: layer.title, ...(Object.fromEntries([...computed, ...measured]) as Values) }]
}

export async function featureInfo(
  context: Context,
  request: OgcRequest,
  probe: FeatureInfoQuery,
): Promise<Response> {
  const { grid, column, row, format } = probe
  if (column >= grid.width || row >= grid.height) {
    const message = `The point lies outside the ${grid.width} × ${grid.height} pixels of the map.`
    throw ogcError('InvalidPoint', 'i', message)
  }
  const pixel = subgrid(grid, { left: column, top: row, width: 1, height: 1 })
  const found: Values[] = []
  for (const layer of probe.layers) found.push(...(await valuesOf(context, request, layer, pixel)))

  const rowsOf = <Row>(print: (name: string, value: string) => Row) =>
    found.map((values) => Object.entries(values).map(([name, value]) => print(name, String(value))))
  const headers = {
    'content-type': `${format}; charset=utf-8`,
    'content-security-policy': "default-src 'none'",
  }
  if (format === 'text/xml') {
    const rows = rowsOf((name, value) => element('Value', { name }, value))
    const features = rows.map((values) => tag('Feature', values))
    return xmlResponse(tag('FeatureInfoResponse', features))
  }
  if (format === 'text/html') {
    const rows = rowsOf((name, value) => tag('tr', tag('th', name), tag('td', value)))
    const tables = rows.map((cells) => tag('table', cells))
    return new Response(`<!doctype html>\n${tag('body', tables).markup}`, { headers })
  }
  if (format === 'text/plain') {
    const lines = rowsOf((name, value) => `${name} = ${value}\n`)
    return new Response(lines.flat().join(''), { headers })
  }
  const coordinates = projection(grid.crs, WGS84)(...apply(pixel.transform, 0.5, 0.5))
  const geometry = { type: 'Point', coordinates }
  const features = found.map((properties) => ({ type: 'Feature', geometry, properties }))
  return new Response(JSON.stringify({ type: 'FeatureCollection', features }), { headers })
}
