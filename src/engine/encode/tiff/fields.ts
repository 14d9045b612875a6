import { epsgOf, isGeographic, wktOf } from '../../geo/crs.js'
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
  geoText: 34737,
  gdalMetadata: 42112,
  gdalNodata: 42113,
}
const GEO_KEY = { modelType: 1024, rasterType: 1025, geographicCrs: 2048, projectedCrs: 3072, citation: 3073 }
const USER_DEFINED = 32_767
const COMPRESSION = { lzw: 5, deflate: 8 }

export interface StoredLevel {
  width: number
  height: number
  overview: boolean
  tileSize: number
  compression: keyof typeof COMPRESSION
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
    [TAG.compression, 'short', [COMPRESSION[level.compression]]],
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
export function describingFields({ grid, bands, bandNames = [], bandScales = [] }: ImageLayout): Field[] {
  const items = Array.from({ length: bands }, (_, band) => {
    const facts = {
      description: bandNames[band],
      scale: bandScales[band]?.scale,
      offset: bandScales[band]?.offset,
    }
    return Object.entries(facts).map(([role, value]) =>
      value
        ? `<Item name="${role.toUpperCase()}" sample="${band}" role="${role}">${escapeTwice(String(value))}</Item>`
        : '',
    )
  })
    .flat()
    .join('')
  const metadata = items ? [textField(TAG.gdalMetadata, `<GDALMetadata>${items}</GDALMetadata>`)] : []
  return [...placement(grid), ...geoKeys(grid), ...metadata]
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

function geoKeys({ crs }: Grid): Field[] {
  const directory = (...keys: number[][]): Field => [
    TAG.geoKeys,
    'short',
    [1, 1, 0, keys.length, ...keys.flat()],
  ]
  const short = (key: number, value: number) => [key, 0, 1, value]
  const pixelIsArea = short(GEO_KEY.rasterType, 1)
  const code = epsgOf(crs)
  if (code && code < USER_DEFINED) {
    const [model, key] = isGeographic(crs) ? [2, GEO_KEY.geographicCrs] : [1, GEO_KEY.projectedCrs]
    return [directory(short(GEO_KEY.modelType, model), pixelIsArea, short(key, code))]
  }
  // As GDAL stores a CRS that the keys cannot express.
  const text = `ESRI PE String = ${wktOf(crs)}|`
  const citation = [GEO_KEY.citation, TAG.geoText, Buffer.byteLength(text), 0]
  return [
    directory(short(GEO_KEY.modelType, USER_DEFINED), pixelIsArea, citation),
    textField(TAG.geoText, text),
  ]
}
