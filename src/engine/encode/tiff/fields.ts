import { badRequest } from '../../../errors.js'
import { epsgOf, isGeographic } from '../../geo/crs.js'
import type { Grid } from '../../geo/grid.js'
import { bytesPerSample, isFloat } from '../../raster/samples.js'
import type { ImageLayout } from '../encoder.js'
import { type Field, textField } from './directory.js'

const TAG = {
  subfileType: 254,
  width: 256,
  height: 257,
  bitsPerSample: 258,
  compression: 259,
  photometric: 262,
  samplesPerPixel: 277,
  planarConfiguration: 284,
  predictor: 317,
  tileWidth: 322,
  tileHeight: 323,
  tileOffsets: 324,
  tileByteCounts: 325,
  extraSamples: 338,
  sampleFormat: 339,
  pixelScale: 33550,
  tiepoint: 33922,
  transformation: 34264,
  geoKeys: 34735,
  gdalMetadata: 42112,
  gdalNodata: 42113,
}
const GEO_KEY = { modelType: 1024, rasterType: 1025, geographicCrs: 2048, projectedCrs: 3072 }
const DEFLATE = 8

export interface StoredLevel {
  width: number
  height: number
  overview: boolean
  tileSize: number
  predictor: boolean
  offsets: number[]
  byteCounts: number[]
}

export function imageFields(
  { bands, dataType, nodata }: ImageLayout,
  level: StoredLevel,
  big: boolean,
): Field[] {
  const rgb = bands === 3 && dataType === 'uint8'
  const each = (value: number, count = bands) => new Array<number>(count).fill(value)
  const fields: Field[] = [
    [TAG.width, 'long', [level.width]],
    [TAG.height, 'long', [level.height]],
    [TAG.bitsPerSample, 'short', each(8 * bytesPerSample(dataType))],
    [TAG.compression, 'short', [DEFLATE]],
    [TAG.photometric, 'short', [rgb ? 2 : 1]],
    [TAG.samplesPerPixel, 'short', [bands]],
    [TAG.planarConfiguration, 'short', [1]],
    [TAG.predictor, 'short', [level.predictor ? 2 : 1]],
    [TAG.tileWidth, 'short', [level.tileSize]],
    [TAG.tileHeight, 'short', [level.tileSize]],
    [TAG.tileOffsets, big ? 'long8' : 'long', level.offsets],
    [TAG.tileByteCounts, 'long', level.byteCounts],
    [TAG.sampleFormat, 'short', each(isFloat(dataType) ? 3 : dataType.startsWith('int') ? 2 : 1)],
  ]
  if (level.overview) fields.push([TAG.subfileType, 'long', [1]])
  if (bands > 1 && !rgb) fields.push([TAG.extraSamples, 'short', each(0, bands - 1)])
  if (nodata !== undefined)
    fields.push(textField(TAG.gdalNodata, String(nodata).replace('Infinity', 'inf').toLowerCase()))
  return fields
}

/** What only the full-resolution image carries: its place on the Earth and the names of its bands. */
export function describingFields({ grid, bandNames = [] }: ImageLayout): Field[] {
  const names = bandNames.map((name, band) =>
    name ? `<Item name="DESCRIPTION" sample="${band}" role="description">${escapeTwice(name)}</Item>` : '',
  )
  const metadata = names.some(Boolean)
    ? [textField(TAG.gdalMetadata, `<GDALMetadata>${names.join('')}</GDALMetadata>`)]
    : []
  return [...placement(grid), geoKeys(grid), ...metadata]
}

/** GDAL unescapes these values once more after parsing the XML. */
const escapeTwice = (text: string) => text.replace(/[&<>"]/g, (sign) => `&amp;#${sign.charCodeAt(0)};`)

function placement({ transform: [a, b, c, d, e, f] }: Grid): Field[] {
  if (b !== 0 || d !== 0 || e > 0 || a < 0) {
    return [[TAG.transformation, 'double', [a, b, 0, c, d, e, 0, f, 0, 0, 0, 0, 0, 0, 0, 1]]]
  }
  return [
    [TAG.pixelScale, 'double', [a, -e, 0]],
    [TAG.tiepoint, 'double', [0, 0, 0, c, f, 0]],
  ]
}

function geoKeys({ crs }: Grid): Field {
  const code = epsgOf(crs)
  if (!code || code > 32_766)
    throw badRequest(`A GeoTIFF is written in a CRS with an EPSG code, which ${crs} lacks.`)
  const geographic = isGeographic(crs)
  const keys = [
    [GEO_KEY.modelType, geographic ? 2 : 1],
    [GEO_KEY.rasterType, 1],
    [geographic ? GEO_KEY.geographicCrs : GEO_KEY.projectedCrs, code],
  ] as const
  return [TAG.geoKeys, 'short', [1, 1, 0, keys.length, ...keys.flatMap(([key, value]) => [key, 0, 1, value])]]
}
