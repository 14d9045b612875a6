import { z } from 'zod'
import { isNorthFirst, parseCrs } from '../../../engine/geo/crs.js'
import { type Bbox, type Grid, swapAxes } from '../../../engine/geo/grid.js'
import { messageOf, SwathError } from '../../../errors.js'
import { validate } from '../../../platform/http/index.js'
import { outputGridOf } from '../../process/index.js'
import type { Context } from '../context.js'
import { loadCoverage } from '../layers/coverage.js'
import { layerIn } from '../layers/instances.js'
import { renderMapImage, stack } from '../render/map-image.js'
import { Numeral, viewOf, Whole } from '../render/parameters.js'
import { ogcError } from './exceptions.js'
import { featureInfo, INFO_FORMATS } from './feature-info.js'
import { Format, mediaType, type OgcRequest } from './request.js'
import { MAX_MAP_LAYERS, MAX_MAP_SIDE, wmsCapabilities } from './wms-capabilities.js'
import { xmlResponse } from './xml.js'

type Fields = OgcRequest['fields']

const List = z.string().transform((text) => text.split(','))
const Layers = List.pipe(z.array(z.string()).max(MAX_MAP_LAYERS))
const Side = Whole.pipe(z.number().min(1).max(MAX_MAP_SIDE))

const FrameSchema = z.object({ bbox: List.pipe(z.array(Numeral).length(4)), width: Side, height: Side })

const MapSchema = z.object({
  layers: Layers,
  format: Format,
  transparent: z.stringbool().optional(),
  bgcolor: z
    .string()
    .regex(/^(0x|#)?[\da-f]{6}$/i, 'Expected a colour such as 0xFFFFFF')
    .transform((colour) => `#${colour.slice(-6)}`)
    .optional(),
})

const InfoSchema = z.object({
  query_layers: Layers,
  info_format: mediaType(INFO_FORMATS),
  i: Whole,
  j: Whole,
})

/** Versions before 1.3.0 are answered as 1.1.1. */
export const isLegacy = ({ version, wmtver }: Fields): boolean => (version ?? wmtver ?? '1.3.0') < '1.3'

function gridOf(fields: Fields): Grid {
  const { bbox, ...size } = validate(FrameSchema, fields, 'query')
  const name = fields.crs ?? fields.srs ?? 'EPSG:3857'
  let crs: string
  try {
    crs = parseCrs(name)
  } catch (error) {
    throw ogcError(isLegacy(fields) ? 'InvalidSRS' : 'InvalidCRS', 'crs', messageOf(error))
  }
  const swapped =
    !isLegacy(fields) && !name.endsWith('CRS:84') && !name.endsWith('CRS84') && isNorthFirst(crs)
  return outputGridOf({ bbox: swapped ? swapAxes(bbox as Bbox) : bbox, properties: { crs } }, size).grid
}

async function getMap({ renderer }: Context, { call, instance, fields }: OgcRequest): Promise<Response> {
  const { layers: names, format: type, transparent, bgcolor } = validate(MapSchema, fields, 'query')
  if (fields.styles?.split(',').some((style) => style && style !== 'default')) {
    throw ogcError('StyleNotDefined', 'styles', 'A layer has one style, its evalscript. Leave STYLES empty.')
  }
  const opaque = transparent === false || (bgcolor && (!transparent || type === 'image/jpeg'))
  const background = opaque ? (bgcolor ?? '#ffffff') : undefined
  const image = { grid: gridOf(fields), view: viewOf(call.search), type, background }
  try {
    const layers = await Promise.all(names.map((name) => layerIn(instance, name)))
    return await renderMapImage(renderer, call, instance, layers, image)
  } catch (error) {
    if (!(error instanceof SwathError && /blank$/i.test(fields.exceptions ?? ''))) throw error
    return new Response(await stack([], image), {
      headers: { 'content-type': type, 'cache-control': 'no-store' },
    })
  }
}

async function getFeatureInfo(context: Context, request: OgcRequest): Promise<Response> {
  const { fields, instance } = request
  const given = { query_layers: fields.layers, i: fields.x, j: fields.y, ...fields }
  const { query_layers: names, info_format: format, i, j } = validate(InfoSchema, given, 'query')
  const layers = await Promise.all(names.map((name) => layerIn(instance, name)))
  return featureInfo(context, request, { layers, grid: gridOf(fields), column: i, row: j, format })
}

async function getCapabilities({ database }: Context, request: OgcRequest): Promise<Response> {
  const coverage = await loadCoverage(database, request.instance.collection)
  const legacy = isLegacy(request.fields)
  const type = legacy ? 'application/vnd.ogc.wms_xml' : 'text/xml'
  return xmlResponse(await wmsCapabilities(request, coverage, legacy), type)
}

export const WMS_OPERATIONS = {
  GetCapabilities: getCapabilities,
  GetMap: getMap,
  GetFeatureInfo: getFeatureInfo,
}
