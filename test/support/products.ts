// The smallest products that have their providers' names, layouts and metadata fields. Each gives its files by path.
import { geotiff } from './tiff.js'

const image = (value, type = Uint16Array, bands = 1) =>
  geotiff({ type, bands, value: (_, __, band) => value + band })

export function landsat(id, fields = {}, images = { B4: 10_000, B10: 20_000 }) {
  const mtl = {
    SENSOR_ID: '"OLI_TIRS"',
    DATE_ACQUIRED: '2022-05-06',
    SCENE_CENTER_TIME: '"23:39:59.2851330Z"',
    CLOUD_COVER: 12.5,
    SUN_AZIMUTH: -40,
    SUN_ELEVATION: 30,
    REFLECTANCE_MULT_BAND_4: '2.0000E-05',
    REFLECTANCE_ADD_BAND_4: -0.1,
    RADIANCE_MULT_BAND_10: '3.3420E-04',
    RADIANCE_ADD_BAND_10: 0.1,
    K1_CONSTANT_BAND_10: 774.8853,
    K2_CONSTANT_BAND_10: 1321.0789,
    ...fields,
  }
  const lines = Object.entries(mtl).map(([name, value]) => `    ${name} = ${value}\r\n`)
  return {
    [`${id}_MTL.txt`]: `GROUP = LANDSAT_METADATA_FILE\r\n${lines.join('')}END_GROUP = LANDSAT_METADATA_FILE\r\nEND\r\n`,
    ...Object.fromEntries(Object.entries(images).map(([band, value]) => [`${id}_${band}.TIF`, image(value)])),
  }
}

export const tileXml = (tileId) => `<n1:Tile><TILE_ID metadataLevel="Brief">${tileId}</TILE_ID>
  <SENSING_TIME metadataLevel="Standard">2022-04-01T09:03:19.283082Z</SENSING_TIME>
  <Mean_Sun_Angle><ZENITH_ANGLE unit="deg">30</ZENITH_ANGLE><AZIMUTH_ANGLE unit="deg">61</AZIMUTH_ANGLE></Mean_Sun_Angle>
  ${[358, 4].map((azimuth) => `<Mean_Viewing_Incidence_Angle bandId="0"><ZENITH_ANGLE>9</ZENITH_ANGLE><AZIMUTH_ANGLE>${azimuth}</AZIMUTH_ANGLE></Mean_Viewing_Incidence_Angle>`).join('')}
  <CLOUDY_PIXEL_PERCENTAGE>7.5</CLOUDY_PIXEL_PERCENTAGE></n1:Tile>`

/** `productXml` is the inside of the product's metadata, or null to leave that file out. */
export function safe({ level = 'L2A', baseline = '04.00', productXml = '', day = '01' } = {}) {
  const root = `S2A_MSI${level}_202204${day}T083601_N${baseline.replace('.', '')}_R064_T33TWK_20220401T110010.SAFE`
  const granule = `${root}/GRANULE/${level}_T33TWK_A035382_20220401T090142`
  const band = level === 'L2A' ? 'R10m/T33TWK_20220401T083601_B04_10m' : 'T33TWK_20220401T083601_B04'
  return {
    ...(productXml !== null && { [`${root}/MTD_MSI${level}.xml`]: `<n1:Product>${productXml}</n1:Product>` }),
    [`${granule}/MTD_TL.xml`]: tileXml(
      `S2A_OPER_MSI_${level}_TL_VGS1_20220401T110010_A035382_T33TWK_N${baseline}`,
    ),
    [`${granule}/IMG_DATA/${band}.tif`]: image(1500),
    [`${granule}/QI_DATA/MSK_DETFOO_B04.tif`]: image(3, Uint8Array),
    [`${granule}/QI_DATA/MSK_CLDPRB_20m.tif`]: image(0, Uint8Array),
  }
}

export const planetScope = (suffix, bands = 4) => ({
  [`20220612_094512_31_2414_3B_${suffix}.tif`]: image(1000, Uint16Array, bands),
})

/** A GeoTIFF with only control points, each a column, a row, x and y. */
export const withControlPoints = (points, options) =>
  geotiff({
    ...options,
    tags: {
      33550: undefined,
      33922: Float64Array.from(points.flatMap(([column, row, x, y]) => [column, row, 0, x, y, 0])),
    },
  })

/** Each table grows by 1 a column and by 10 a line, from 100, 200 or 300. */
export function calibrationXml(pixels = [0, 8, 15], factor = 1) {
  const table = (name, line, start) =>
    `<${name} count="3">${pixels.map((pixel) => (factor * (start + pixel + 10 * line)).toExponential(6)).join(' ')}</${name}>`
  const vectors = [-2, 7, 200].map(
    (line) => `<calibrationVector><line>${line}</line><pixel count="3">${pixels.join(' ')}</pixel>
      ${table('sigmaNought', line, 100)}${table('betaNought', line, 200)}${table('gamma', line, 300)}</calibrationVector>`,
  )
  return `<calibration><calibrationVectorList count="3">${vectors.join('')}</calibrationVectorList></calibration>`
}

export const GRD = 'S1A_IW_GRDH_1SDV_20210809T173953_20210809T174018_039156_049F13_6FF8'

const MANIFEST = `<xfdu:XFDU><safe:processing start="2021-08-09T19:10:24"/>
  <safe:platform><safe:number>A</safe:number><s1sarl1:mode>IW</s1sarl1:mode></safe:platform>
  <safe:orbitNumber type="start">39156</safe:orbitNumber><safe:relativeOrbitNumber type="start">59</safe:relativeOrbitNumber>
  <s1:pass>ASCENDING</s1:pass><s1sarl1:productTimelinessCategory>NRT-3h</s1sarl1:productTimelinessCategory>
  <safe:acquisitionPeriod><safe:startTime>2021-08-09T17:39:53.153776</safe:startTime>
  <safe:stopTime>2021-08-09T17:40:18.152800</safe:stopTime></safe:acquisitionPeriod></xfdu:XFDU>`

/** Its rows run east and its columns south, from the usual corner. DN is 50 × the column, and VH's tables are doubled. */
export function grd({ root = `${GRD}.SAFE`, suffix = '', pixels = undefined } = {}) {
  const points = [0, 15].flatMap((row) =>
    [0, 8, 15].map((column) => [column, row, 500_000 + 10 * row, 5_000_000 - 10 * column]),
  )
  const files = ['vv', 'vh'].flatMap((polarization, i) => {
    const name = `s1a-iw-grd-${polarization}-20210809t173953-20210809t174018-039156-049f13-00${i + 1}${suffix}`
    return [
      [`${root}/measurement/${name}.tiff`, withControlPoints(points, { value: (x) => 50 * x })],
      [`${root}/annotation/calibration/calibration-${name}.xml`, calibrationXml(pixels, i + 1)],
      [`${root}/annotation/calibration/noise-${name}.xml`, '<noise></noise>'],
    ]
  })
  return { [`${root}/manifest.safe`]: MANIFEST, ...Object.fromEntries(files) }
}
