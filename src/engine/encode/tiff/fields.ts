import { epsgOf, isGeographic, wktOf } from '../../geo/crs.js'
import type { Grid } from '../../geo/grid.js'
import { bytesPerSample, isFloat } from '../../raster/samples.js'
import { GEO_KEY, TAGS, USER_DEFINED } from '../../raster/tiff-tags.js'
import type { ImageLayout } from '../encoder.js'
import { type Field, textField } from './directory.js'

const COMPRESSION = { lzw: 5, deflate: 8 }

const PE_STRING = 'ESRI PE String = '
/** GDAL reads no more of a citation. */
const MAX_CITATION_BYTES = 2398

export interface TileStorage {
  tileSize: number
  compression: keyof typeof COMPRESSION
  predictor: boolean
}

interface StoredLevel extends TileStorage {
  width: number
  height: number
  overview: boolean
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
    ['ImageWidth', 'long', [level.width]],
    ['ImageLength', 'long', [level.height]],
    ['BitsPerSample', 'short', each(8 * bytesPerSample(dataType))],
    ['Compression', 'short', [COMPRESSION[level.compression]]],
    ['Photometric', 'short', [rgb ? 2 : 1]],
    ['SamplesPerPixel', 'short', [bands]],
    ['PlanarConfiguration', 'short', [1]],
    ['Predictor', 'short', [level.predictor ? 2 : 1]],
    ['TileWidth', 'short', [level.tileSize]],
    ['TileLength', 'short', [level.tileSize]],
    ['TileOffsets', big ? 'long8' : 'long', level.offsets],
    ['TileByteCounts', 'long', level.byteCounts],
    ['SampleFormat', 'short', each(isFloat(dataType) ? 3 : dataType.startsWith('int') ? 2 : 1)],
  ]
  if (level.overview) fields.push(['NewSubfileType', 'long', [1]])
  if (bands > 1 && !rgb) fields.push(['ExtraSamples', 'short', each(0, bands - 1)])
  if (nodata !== undefined)
    fields.push(textField('GdalNodata', String(nodata).replace('Infinity', 'inf').toLowerCase()))
  return fields
}

/** A mask of one bit for each pixel, as GDAL writes it. */
export function maskFields(layout: ImageLayout, level: StoredLevel, big: boolean): Field[] {
  const own: Field[] = [
    ['NewSubfileType', 'long', [level.overview ? 5 : 4]],
    ['BitsPerSample', 'short', [1]],
    ['Photometric', 'short', [4]],
  ]
  const shared = imageFields(maskLayoutOf(layout), { ...level, predictor: false }, big)
  return [...shared.filter(([tag]) => !own.some(([other]) => other === tag)), ...own]
}

export const maskLayoutOf = ({ grid }: ImageLayout): ImageLayout => ({ grid, bands: 1, dataType: 'uint8' })

/** The tags of the full-resolution image only: its georeferencing and its band names. */
export function describingFields({ grid, bands, bandNames = [], bandScales = [] }: ImageLayout): Field[] {
  const item = (band: number, role: string, value: string | number | undefined) =>
    value
      ? `<Item name="${role.toUpperCase()}" sample="${band}" role="${role}">${escapeTwice(String(value))}</Item>`
      : ''
  const items = Array.from({ length: bands }, (_, band) => {
    const { scale, offset, unit } = bandScales[band] ?? {}
    return (
      item(band, 'description', bandNames[band]) +
      item(band, 'scale', scale) +
      item(band, 'offset', offset) +
      item(band, 'unittype', unit)
    )
  }).join('')
  const metadata = items ? [textField('GdalMetadata', `<GDALMetadata>${items}</GDALMetadata>`)] : []
  return [...placement(grid), ...geoKeys(grid), ...metadata]
}

/** GDAL unescapes these values once more after parsing the XML. */
const escapeTwice = (text: string) => text.replace(/[&<>"]/g, (sign) => `&amp;#${sign.charCodeAt(0)};`)

function placement({ transform: [a, b, c, d, e, f] }: Grid): Field[] {
  if (b !== 0 || d !== 0 || e > 0 || a < 0) {
    return [['ModelTransformation', 'double', [a, b, 0, c, d, e, 0, f, 0, 0, 0, 0, 0, 0, 0, 1]]]
  }
  return [
    ['ModelPixelScale', 'double', [a, -e, 0]],
    ['ModelTiepoint', 'double', [0, 0, 0, c, f, 0]],
  ]
}

function geoKeys({ crs }: Grid): Field[] {
  const directory = (...keys: number[][]): Field => [
    'GeoKeyDirectory',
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
  const text = `${PE_STRING}${wktOf(crs, MAX_CITATION_BYTES - PE_STRING.length)}|`
  const citation = [GEO_KEY.projectedCitation, TAGS.GeoAsciiParams, Buffer.byteLength(text), 0]
  return [
    directory(short(GEO_KEY.modelType, USER_DEFINED), pixelIsArea, citation),
    textField('GeoAsciiParams', text),
  ]
}
