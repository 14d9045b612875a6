// GetFeatureInfo: what lies under one pixel of a map.
import { apply } from '../../../engine/geo/affine.js'
import { projection, WGS84 } from '../../../engine/geo/crs.js'
import { type Grid, subgrid } from '../../../engine/geo/grid.js'
import { ItemBands } from '../../../engine/render/bands.js'
import type { Context } from '../context.js'
import type { Layer } from '../layer.js'
import { valuesScript } from '../looks.js'
import { viewOf } from '../parameters.js'
import { refusal } from './exceptions.js'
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

export interface Probe {
  layers: Layer[]
  grid: Grid
  column: number
  row: number
  format: (typeof INFO_FORMATS)[number]
}

type Values = Record<string, string | number | null>

/** The script's outputs as `out1`, `out2` and so on, and the bands too if the viewer may see the collection. */
async function valuesOf(
  { painter, readyMade }: Context,
  { call, instance }: OgcRequest,
  layer: Layer,
  grid: Grid,
) {
  const canvas = { grid, view: viewOf(call.search), file: { type: 'application/json' } } as const
  const read = async (bands?: string[]): Promise<(number | null)[]> => {
    const rendered = await painter.paint(call, layer, {
      ...canvas,
      ...(bands && { evalscript: valuesScript(bands) }),
    })
    return rendered ? JSON.parse(Buffer.concat(rendered.files[0]?.bytes ?? []).toString()).flat(2) : []
  }
  const { specimen } = await readyMade.of(layer.collection)
  const all = specimen ? new ItemBands(specimen).all.map(({ name }) => name) : []
  const bands = [...new Set(all)].slice(0, MAX_BANDS)
  const outputs = await read()
  if (outputs.length === 0) return []
  const samples = instance.open && bands.length > 0 ? await read(bands) : []
  // The last is dataMask. Seven digits are all that FLOAT32 holds.
  const measured = samples.at(-1)
    ? bands.map((name, i) => [name, samples[i] && Number(samples[i].toPrecision(7))])
    : []
  const values: Values = Object.fromEntries([
    ...outputs.map((value, i) => [`out${i + 1}`, value]),
    ...measured,
  ])
  return [{ layer: layer.title, ...values }]
}

export async function featureInfo(context: Context, request: OgcRequest, probe: Probe): Promise<Response> {
  const { grid, column, row, format } = probe
  if (column >= grid.width || row >= grid.height) {
    throw refusal(
      'InvalidPoint',
      'i',
      `The point lies outside the ${grid.width} × ${grid.height} pixels of the map.`,
    )
  }
  const pixel = subgrid(grid, { left: column, top: row, width: 1, height: 1 })
  const found: Values[] = []
  for (const layer of probe.layers) found.push(...(await valuesOf(context, request, layer, pixel)))

  const rows = found.map((values) =>
    Object.entries(values).map(([name, value]) => ({ name, value: String(value) })),
  )
  const headers = {
    'content-type': `${format}; charset=utf-8`,
    'content-security-policy': "default-src 'none'",
  }
  if (format === 'text/xml') {
    const features = rows.map((fields) =>
      tag(
        'Feature',
        fields.map(({ name, value }) => element('Value', { name }, value)),
      ),
    )
    return xmlResponse(tag('FeatureInfoResponse', features))
  }
  if (format === 'text/html') {
    const tables = rows.map((fields) =>
      tag(
        'table',
        fields.map(({ name, value }) => tag('tr', tag('th', name), tag('td', value))),
      ),
    )
    return new Response(`<!doctype html>\n${tag('body', tables).markup}`, { headers })
  }
  if (format === 'text/plain') {
    return new Response(
      rows
        .flat()
        .map(({ name, value }) => `${name} = ${value}\n`)
        .join(''),
      { headers },
    )
  }
  const coordinates = projection(grid.crs, WGS84)(...apply(pixel.transform, 0.5, 0.5))
  const features = found.map((properties) => ({
    type: 'Feature',
    geometry: { type: 'Point', coordinates },
    properties,
  }))
  return new Response(JSON.stringify({ type: 'FeatureCollection', features }), { headers })
}
