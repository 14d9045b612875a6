import { WGS84 } from '../../../engine/geo/crs.js'
import { EQUATOR_METRES } from '../../../engine/geo/reproject.js'
import {
  MAX_ZOOM,
  matrixOf,
  TILE_MATRIX_SETS,
  TILE_SIDE,
  type TileMatrixSet,
} from '../../../engine/tiling/matrix-sets.js'
import { type Coverage, timesOf, unwrapped } from '../layers/coverage.js'
import type { MapLayer } from '../layers/layer.js'
import { MAP_IMAGE_TYPES } from '../render/map-image.js'
import { INFO_FORMATS } from './feature-info.js'
import type { OgcRequest } from './request.js'
import { element, OWS, tag, XLINK, type Xml } from './xml.js'

/** The size of a pixel on OGC's standard screen. */
const PIXEL_METRES = 0.00028

const identifier = (id: string | number) => tag('ows:Identifier', id)

function matrixSetOf(set: TileMatrixSet): Xml {
  const metresPerUnit = set.crs === WGS84 ? EQUATOR_METRES / 360 : 1
  const matrices = Array.from({ length: MAX_ZOOM + 1 }, (_, zoom) => {
    const { rows, columns, span } = matrixOf(set, zoom)
    return tag(
      'TileMatrix',
      identifier(zoom),
      tag('ScaleDenominator', (span * metresPerUnit) / TILE_SIDE / PIXEL_METRES),
      tag('TopLeftCorner', `${set.bounds[0]} ${set.bounds[3]}`),
      tag('TileWidth', TILE_SIDE),
      tag('TileHeight', TILE_SIDE),
      tag('MatrixWidth', columns),
      tag('MatrixHeight', rows),
    )
  })
  return tag('TileMatrixSet', identifier(set.id), tag('ows:SupportedCRS', set.urn), matrices)
}

function layerOf(layer: MapLayer, coverage: Coverage): Xml {
  const [west, south, east, north] = unwrapped(coverage.bbox)
  const times = timesOf(layer, coverage)
  return tag(
    'Layer',
    tag('ows:Title', layer.title),
    tag('ows:Abstract', layer.description),
    tag(
      'ows:WGS84BoundingBox',
      tag('ows:LowerCorner', `${west} ${south}`),
      tag('ows:UpperCorner', `${east} ${north}`),
    ),
    identifier(layer.id),
    element('Style', { isDefault: 'true' }, identifier('default')),
    MAP_IMAGE_TYPES.map((type) => tag('Format', type)),
    INFO_FORMATS.map((type) => tag('InfoFormat', type)),
    times &&
      tag(
        'Dimension',
        identifier('time'),
        tag('ows:UOM', 'ISO8601'),
        tag('Default', times.default),
        times.values.map((value) => tag('Value', value)),
      ),
    TILE_MATRIX_SETS.map(({ id }) => tag('TileMatrixSetLink', tag('TileMatrixSet', id))),
  )
}

export async function wmtsCapabilities({ instance, url }: OgcRequest, coverage: Coverage): Promise<Xml> {
  const layers = (await instance.layers()).map((layer) => layerOf(layer, coverage))
  const encodings = tag('ows:AllowedValues', tag('ows:Value', 'KVP'))
  const byQuery = element('ows:Constraint', { name: 'GetEncoding' }, encodings)
  const access = tag('ows:DCP', tag('ows:HTTP', element('ows:Get', { 'xlink:href': url }, byQuery)))
  const operations = ['GetCapabilities', 'GetTile', 'GetFeatureInfo'].map((name) =>
    element('ows:Operation', { name }, access),
  )
  return element(
    'Capabilities',
    { version: '1.0.0', xmlns: 'http://www.opengis.net/wmts/1.0', 'xmlns:ows': OWS, 'xmlns:xlink': XLINK },
    tag(
      'ows:ServiceIdentification',
      tag('ows:Title', instance.title),
      tag('ows:ServiceType', 'OGC WMTS'),
      tag('ows:ServiceTypeVersion', '1.0.0'),
    ),
    tag('ows:OperationsMetadata', operations),
    tag('Contents', layers, TILE_MATRIX_SETS.map(matrixSetOf)),
  )
}
