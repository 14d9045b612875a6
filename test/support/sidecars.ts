// Sidecars, pictures and VRTs, by the letter of GDAL's documentation. They lie where `geotiff()` does.
import sharp from 'sharp'
import { geotiff } from './tiff.js'

export const WORLD = '10\n0\n0\n-10\n500005\n4999995\n'
export const PRJ =
  'PROJCS["WGS_1984_UTM_Zone_33N",GEOGCS["GCS_WGS_1984",DATUM["D_WGS_1984",SPHEROID["WGS_1984",6378137.0,298.257223563]],PRIMEM["Greenwich",0.0],UNIT["Degree",0.0174532925199433]],PROJECTION["Transverse_Mercator"],PARAMETER["False_Easting",500000.0],PARAMETER["False_Northing",0.0],PARAMETER["Central_Meridian",15.0],PARAMETER["Scale_Factor",0.9996],PARAMETER["Latitude_Of_Origin",0.0],UNIT["Meter",1.0]]'

export const plainTiff = (options = {}) =>
  geotiff({ epsg: null, tags: { 33550: undefined, 33922: undefined }, ...options })

export const auxXml = (band, dataset = '') =>
  `<PAMDataset>${dataset}<PAMRasterBand band="1">${band}</PAMRasterBand></PAMDataset>`

/** Hides the first column. */
export const maskFile = (options = {}) =>
  plainTiff({
    type: Uint8Array,
    value: (x) => (x === 0 ? 0 : 255),
    metadata: '<Item name="INTERNAL_MASK_FLAGS_1">2</Item>',
    ...options,
  })

/** 16 × 16 pixels of the colour 200, 100, 50. */
export const picture = (format) =>
  sharp({ create: { width: 16, height: 16, channels: 3, background: '#c86432' } })
    .toFormat(format)
    .toBuffer()

export const source = (name, more = '', kind = 'SimpleSource') =>
  `<${kind}><SourceFilename relativeToVRT="1">${name}</SourceFilename>${more}</${kind}>`

export const rectangles = (left, size = 16) =>
  `<SrcRect xOff="0" yOff="0" xSize="16" ySize="16"/><DstRect xOff="${left}" yOff="0" xSize="${size}" ySize="${size}"/>`

export const vrt = (band, { width = 16, dataset = '', attributes = 'dataType="UInt16"' } = {}) =>
  `<VRTDataset rasterXSize="${width}" rasterYSize="16" ${dataset}><SRS>EPSG:32633</SRS>
  <GeoTransform>500000, 10, 0, 5000000, 0, -10</GeoTransform>
  <VRTRasterBand band="1" ${attributes}>${band}</VRTRasterBand></VRTDataset>`
