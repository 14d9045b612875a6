import { z } from 'zod'
import { MAX_ZOOM, TILE_MATRIX_SETS, tileGrid } from '../../../engine/tiling/matrix-sets.js'
import { validate } from '../../../platform/http/index.js'
import type { Context } from '../context.js'
import { loadCoverage } from '../layers/coverage.js'
import { layerIn } from '../layers/instances.js'
import { renderMapImage } from '../render/map-image.js'
import { viewOf, Whole } from '../render/parameters.js'
import { ogcError } from './exceptions.js'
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
  const query = validate(TileSchema, fields, 'query')
  const { layer, tilematrixset, tilematrix: z, tilecol: x, tilerow: y, format } = query
  const set = TILE_MATRIX_SETS.find(({ id }) => id === tilematrixset)
  const grid = set && tileGrid(set, { z, x, y })
  if (!grid) {
    const field = y >= 2 ** z ? 'tilerow' : 'tilecol'
    throw ogcError('TileOutOfRange', field, `Tile matrix ${z} has no row ${y}, column ${x}.`)
  }
  return { layers: [await layerIn(instance, layer)], grid, type: format }
}

async function getTile({ renderer }: Context, request: OgcRequest): Promise<Response> {
  const { call, instance } = request
  const { layers, ...tile } = await tileOf(request)
  return renderMapImage(renderer, call, instance, layers, { ...tile, view: viewOf(call.search) })
}

async function getFeatureInfo(context: Context, request: OgcRequest): Promise<Response> {
  const { infoformat: format, i, j } = validate(InfoSchema, request.fields, 'query')
  const { layers, grid } = await tileOf(request)
  return featureInfo(context, request, { layers, grid, column: i, row: j, format })
}

async function getCapabilities({ database }: Context, request: OgcRequest): Promise<Response> {
  const coverage = await loadCoverage(database, request.instance.collection)
  return xmlResponse(await wmtsCapabilities(request, coverage))
}

export const WMTS_OPERATIONS = {
  GetCapabilities: getCapabilities,
  GetTile: getTile,
  GetFeatureInfo: getFeatureInfo,
}
