import { z } from 'zod'
import { validate } from '../../../platform/http/index.js'
import type { Context } from '../context.js'
import { coverageOf } from '../coverage.js'
import { MAX_ZOOM, TILE_MATRIX_SETS, tileGrid } from '../grids.js'
import { layerIn } from '../instances.js'
import { viewOf, Whole } from '../parameters.js'
import { pictureOf } from '../pictures.js'
import { refusal } from './exceptions.js'
import { featureInfo, INFO_FORMATS } from './feature-info.js'
import { Format, mediaType, type OgcRequest } from './request.js'
import { wmtsCapabilities } from './wmts-capabilities.js'
import { xmlResponse } from './xml.js'

const TileSchema = z.object({
  layer: z.string(),
  tilematrixset: z.enum(TILE_MATRIX_SETS.map(({ id }) => id)),
  tilematrix: Whole.pipe(z.number().max(MAX_ZOOM)),
  tilerow: Whole,
  tilecol: Whole,
  format: Format,
})

const InfoSchema = z.object({ infoformat: mediaType(INFO_FORMATS), i: Whole, j: Whole })

async function tileOf({ fields, instance }: OgcRequest) {
  const {
    layer,
    tilematrixset,
    tilematrix: z,
    tilecol: x,
    tilerow: y,
    format,
  } = validate(TileSchema, fields, 'query')
  const set = TILE_MATRIX_SETS.find(({ id }) => id === tilematrixset)
  const grid = set && tileGrid(set, { z, x, y })
  if (!grid) {
    const field = y >= 2 ** z ? 'tilerow' : 'tilecol'
    throw refusal('TileOutOfRange', field, `Tile matrix ${z} has no row ${y}, column ${x}.`)
  }
  return { layers: [await layerIn(instance, layer)], grid, type: format }
}

async function getTile({ painter }: Context, request: OgcRequest): Promise<Response> {
  const { call, instance } = request
  const { layers, ...tile } = await tileOf(request)
  return pictureOf(painter, call, instance, layers, { ...tile, view: viewOf(call.search) })
}

async function getFeatureInfo(context: Context, request: OgcRequest): Promise<Response> {
  const { infoformat: format, i, j } = validate(InfoSchema, request.fields, 'query')
  const { layers, grid } = await tileOf(request)
  return featureInfo(context, request, { layers, grid, column: i, row: j, format })
}

async function getCapabilities({ database }: Context, { instance, url }: OgcRequest): Promise<Response> {
  const coverage = await coverageOf(database, instance.collection)
  return xmlResponse(
    wmtsCapabilities({ title: instance.title, url, layers: await instance.layers(), coverage }),
  )
}

export const WMTS_OPERATIONS = {
  GetCapabilities: getCapabilities,
  GetTile: getTile,
  GetFeatureInfo: getFeatureInfo,
}
