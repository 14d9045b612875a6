// How rasters are described in STAC, whichever way they arrived.
import type { JsonObject } from '../../engine/exact-json.js'
import { imageFormatOf, SIDECARS_FIELD } from '../../engine/formats/registry.js'
import { epsgOf, wktOf } from '../../engine/geo/crs.js'
import { geographicBboxOf, type Polygonal } from '../../engine/geo/geometry.js'
import { boundsOf, type Grid } from '../../engine/geo/grid.js'
import type { RasterBand } from '../../engine/raster/raster.js'
import { type Asset, STAC_VERSION, type StacCollection, type StacItem } from '../catalog/index.js'

const schemaOf = (extension: string) => `https://stac-extensions.github.io/${extension}/schema.json`

// The versions that odc-stac, stackstac and sentinelhub all read.
const EXTENSIONS = ['projection/v1.2.0', 'raster/v1.1.0', 'eo/v1.1.0'].map(schemaOf)
const OF_PRODUCTS = { view: 'v1.0.0', sat: 'v1.0.0', sar: 'v1.0.0', grid: 'v1.1.0', forecast: 'v0.2.0' }

/** The usual extensions, and those that a product's properties need. */
export function extensionsOf({ properties }: StacItem): string[] {
  const stated = Object.keys(properties).filter((name) => properties[name] !== undefined)
  const used = Object.entries(OF_PRODUCTS).filter(([prefix]) =>
    stated.some((name) => name.startsWith(`${prefix}:`)),
  )
  return [...EXTENSIONS, ...used.map((extension) => schemaOf(extension.join('/')))]
}

/** A band without a name keeps its place in the file, and is not offered to scripts. */
export interface NamedBand extends RasterBand {
  name?: string | undefined
  commonName?: string | undefined
  aliases?: string[] | undefined
  /** In micrometres. */
  wavelength?: number | undefined
}

function projectionFields(grid: Grid) {
  // STAC's way to say that control points place the image.
  if (grid.imageOutline) return { 'proj:epsg': null }
  const epsg = epsgOf(grid.crs)
  return {
    'proj:epsg': epsg ?? null,
    ...(epsg ? { 'proj:code': grid.crs } : { 'proj:wkt2': wktOf(grid.crs) }),
    'proj:shape': [grid.height, grid.width],
    'proj:transform': grid.transform,
    'proj:bbox': boundsOf(grid),
  }
}

/** JSON lacks NaN and the infinities, so STAC writes them as strings. */
export function nodataToJson(value: number | string | undefined): number | string | undefined {
  if (typeof value !== 'number' || Number.isFinite(value)) return value
  return Number.isNaN(value) ? 'nan' : value > 0 ? 'inf' : '-inf'
}

/** A band as JSON can hold it. */
export type PlainBand = Omit<NamedBand, 'nodata'> & { nodata?: number | string | undefined }

export function rasterAsset(href: string, type: string, grid: Grid, bands: readonly PlainBand[]): Asset {
  return {
    href,
    type,
    roles: ['data'],
    ...projectionFields(grid),
    'eo:bands': bands.map(({ name, description, commonName, wavelength, aliases }, index) =>
      // pystac rejects a band without a name.
      name
        ? {
            name,
            description,
            common_name: commonName,
            center_wavelength: wavelength,
            'swath:aliases': aliases,
          }
        : { name: `unused${index + 1}`, description, 'swath:hidden': true },
    ),
    'raster:bands': bands.map(({ dataType, nodata, scale, offset, unit }) => ({
      data_type: dataType,
      nodata: nodataToJson(nodata),
      scale,
      offset,
      unit,
    })),
  }
}

/** The asset of an image file. It lists the sidecars, so that reading the file need not look for them. */
export function imageFileAsset(
  href: string,
  { grid, sidecars }: { grid: Grid; sidecars?: string[] | undefined },
  bands: readonly PlainBand[],
): Asset {
  const asset = rasterAsset(href, imageFormatOf(href).mediaType, grid, bands)
  return sidecars ? { ...asset, [SIDECARS_FIELD]: sidecars } : asset
}

export interface RasterItem {
  id: string
  /** In WGS84. */
  footprint: Polygonal
  /** The grid that covers the whole item. */
  grid: Grid
  /** As text, it may be more precise than a millisecond. */
  time: Date | string
  /** Whether `time` is only when the file was added. */
  undated: boolean
  properties?: JsonObject
  assets: Record<string, Asset>
}

export function rasterItem({ id, footprint, grid, time, undated, properties, assets }: RasterItem): StacItem {
  return {
    type: 'Feature',
    stac_version: STAC_VERSION,
    stac_extensions: EXTENSIONS,
    id,
    geometry: footprint,
    bbox: geographicBboxOf(footprint),
    properties: {
      ...properties,
      datetime: typeof time === 'string' ? time : isoTime(time),
      ...(undated && { 'swath:undated': true }),
      ...projectionFields(grid),
    },
    assets,
  }
}

export const isoTime = (time: Date): string => time.toISOString().replace('.000Z', 'Z')

/** A collection's document with these bands in its summaries, where the metadata routes find them. */
export function withBands(
  document: StacCollection,
  bands: readonly { name: string; dataType: string | undefined }[],
): StacCollection {
  const any = bands.length > 0
  const summaries = {
    ...Object(document.summaries),
    bands: any ? bands.map(({ name, dataType }) => ({ name, data_type: dataType })) : undefined,
    'eo:bands': any ? bands.map(({ name }) => ({ name })) : undefined,
  }
  return { ...document, summaries }
}
