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
