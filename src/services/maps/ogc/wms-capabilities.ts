import { type Crs, isNorthFirst, projection, utmZoneOf, WGS84 } from '../../../engine/geo/crs.js'
import { areaOfBbox, bboxOf } from '../../../engine/geo/geometry.js'
import type { Bbox } from '../../../engine/geo/grid.js'
import { swapAxes } from '../../../engine/geo/grid.js'
import { reprojectArea } from '../../../engine/geo/reproject.js'
import { clampToMercator, WEB_MERCATOR } from '../../../engine/tiling/matrix-sets.js'
import { type Coverage, timesOf, unwrapped } from '../layers/coverage.js'
import type { MapLayer } from '../layers/layer.js'
import { MAP_IMAGE_TYPES } from '../render/map-image.js'
import { INFO_FORMATS } from './feature-info.js'
import type { OgcRequest } from './request.js'
import { element, tag, XLINK, type Xml } from './xml.js'

export const MAX_MAP_SIDE = 4096
export const MAX_MAP_LAYERS = 8

/** Any EPSG code works. These are the ones offered: the usual three, and the UTM zone of a small collection. */
function boxesOf(bbox: Bbox): [Crs, Bbox][] {
  const [west, south, east, north] = bbox
  const toMercator = projection(WGS84, WEB_MERCATOR.crs)
  const corner = (longitude: number, latitude: number) => toMercator(longitude, clampToMercator(latitude))
  const boxes: [Crs, Bbox][] = [
    [WGS84, bbox],
    [WEB_MERCATOR.crs, [...corner(west, south), ...corner(east, north)]],
  ]
  if (east - west > 12 || east === west || north === south) return boxes
  const utm = utmZoneOf(bbox)
  return [...boxes, [utm, bboxOf(reprojectArea(areaOfBbox(bbox), WGS84, utm))]]
}

const corners = ([minx, miny, maxx, maxy]: Bbox) => ({ minx, miny, maxx, maxy })

function placeOf(bbox: Bbox, legacy: boolean): Xml[] {
  const boxes = boxesOf(bbox)
  if (legacy) {
    return [
      ...boxes.map(([crs]) => tag('SRS', crs)),
      element('LatLonBoundingBox', corners(bbox)),
      ...boxes.map(([SRS, box]) => element('BoundingBox', { SRS, ...corners(box) })),
    ]
  }
  const [west, south, east, north] = bbox
  return [
    ...['CRS:84', ...boxes.map(([crs]) => crs)].map((crs) => tag('CRS', crs)),
    tag(
      'EX_GeographicBoundingBox',
      tag('westBoundLongitude', west),
      tag('eastBoundLongitude', east),
      tag('southBoundLatitude', south),
      tag('northBoundLatitude', north),
    ),
    element('BoundingBox', { CRS: 'CRS:84', ...corners(bbox) }),
    ...boxes.map(([CRS, box]) =>
      element('BoundingBox', { CRS, ...corners(isNorthFirst(CRS) ? swapAxes(box) : box) }),
    ),
  ]
}

function timeOf(layer: MapLayer, coverage: Coverage, legacy: boolean): Xml[] {
  const times = timesOf(layer, coverage)
  if (!times) return []
  const dimension = { name: 'time', units: 'ISO8601' }
  const values = times.values.join(',')
  return legacy
    ? [element('Dimension', dimension), element('Extent', { name: 'time', default: times.default }, values)]
    : [element('Dimension', { ...dimension, default: times.default }, values)]
}

/** `legacy` is version 1.1.1. */
export async function wmsCapabilities({ instance, url }: OgcRequest, coverage: Coverage, legacy: boolean) {
  const { title } = instance
  const resource = element('OnlineResource', {
    'xmlns:xlink': XLINK,
    'xlink:type': 'simple',
    'xlink:href': url,
  })
  const formats = (types: readonly string[]) => types.map((type) => tag('Format', type))
  const operation = (name: string, types: readonly string[]) =>
    tag(name, formats(types), tag('DCPType', tag('HTTP', tag('Get', resource))))
  const place = placeOf(unwrapped(coverage.bbox), legacy)
  const limits = [
    tag('LayerLimit', MAX_MAP_LAYERS),
    tag('MaxWidth', MAX_MAP_SIDE),
    tag('MaxHeight', MAX_MAP_SIDE),
  ]

  const described = (await instance.layers()).map((layer) =>
    element(
      'Layer',
      { queryable: 1 },
      tag('Name', layer.id),
      tag('Title', layer.title),
      tag('Abstract', layer.description),
      place,
      timeOf(layer, coverage, legacy),
    ),
  )
  return element(
    legacy ? 'WMT_MS_Capabilities' : 'WMS_Capabilities',
    legacy ? { version: '1.1.1' } : { version: '1.3.0', xmlns: 'http://www.opengis.net/wms' },
    tag('Service', tag('Name', legacy ? 'OGC:WMS' : 'WMS'), tag('Title', title), resource, !legacy && limits),
    tag(
      'Capability',
      tag(
        'Request',
        operation('GetCapabilities', [legacy ? 'application/vnd.ogc.wms_xml' : 'text/xml']),
        operation('GetMap', MAP_IMAGE_TYPES),
        operation('GetFeatureInfo', INFO_FORMATS),
      ),
      tag(
        'Exception',
        formats(legacy ? ['application/vnd.ogc.se_xml', 'application/vnd.ogc.se_blank'] : ['XML', 'BLANK']),
      ),
      tag('Layer', tag('Title', title), place, described),
    ),
  )
}
