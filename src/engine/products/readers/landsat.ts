// Landsat Collection 2, levels 1 and 2, of all sensors.
import { AUXILIARY, THERMAL_CONSTANTS } from '../landsat.js'
import { asAzimuth, asCloudCover, ifOriginal, required, toDatetime, toNumber } from './metadata.js'
import type { ProductBand, ProductImage, ProductReader } from './product.js'

const IMAGE =
  /^(.*\/L[COTEM]0\d_L[12][A-Z]{2}_\d{6}_\d{8}_\d{8}_02_(?:T1|T2|RT))_((?:S[RT]|QA|GM)_[A-Z\d_]+|B6_VCID_\d|[A-Za-z\d]+)\.\w+$/
/** One field in the MTL's text, JSON or XML. */
const FIELD = /(?<![\w/])([A-Z][A-Z\d_]{1,60})(?:"\s{0,9}:|\s{1,9}=|>)[ \t]{0,9}"?([^"<>\r\n{]{1,200})/g

/** By band number, from 1. */
const OLI = [
  'coastal',
  'blue',
  'green',
  'red',
  'nir08',
  'swir16',
  'swir22',
  'pan',
  'cirrus',
  'lwir11',
  'lwir12',
]
const TM = ['blue', 'green', 'red', 'nir08', 'swir16', 'lwir', 'swir22', 'pan']
const MSS = ['green', 'red', 'nir08', 'nir09']

const SENSORS: Record<string, { family: string; instruments: string[]; bands: string[] }> = {
  OLI_TIRS: { family: 'ot', instruments: ['oli', 'tirs'], bands: OLI },
  OLI: { family: 'ot', instruments: ['oli'], bands: OLI },
  TIRS: { family: 'ot', instruments: ['tirs'], bands: OLI },
  ETM: { family: 'etm', instruments: ['etm+'], bands: TM },
  TM: { family: 'tm', instruments: ['tm'], bands: TM },
  MSS: { family: 'mss', instruments: ['mss'], bands: MSS },
}

/** A level-2 MTL repeats some names for its level-1 source. Its own come first. */
function parseMtl(text: string): Map<string, string> {
  const fields = [...text.matchAll(FIELD)].map(
    ([, name, value]) => [name!, value!.trim().replace(/,$/, '')] as const,
  )
  return new Map(fields.reverse())
}

export const landsatReader: ProductReader = {
  name: 'Landsat',
  identify(href, find) {
    const [, path, part] = IMAGE.exec(href) ?? []
    if (!path) return undefined
    const files = find(`${path}_MTL.`)
    const mtl = ['txt', 'xml', 'json']
      .map((type) => `${path}_MTL.${type}`)
      .find((name) => files.includes(name))
    return mtl ? { path, part, metadata: { mtl } } : undefined
  },

  describe({ name: productId, metadata }) {
    const mtl = parseMtl(metadata.mtl ?? '')
    const numberOf = (field: string) => toNumber(mtl.get(field))
    const coefficient = (field: string) => required(numberOf(field), field)
    const sensor = required(SENSORS[mtl.get('SENSOR_ID') ?? ''], 'SENSOR_ID')
    const [satellite, level] = [Number(productId[3]), productId[6]]
    const sunElevation = coefficient('SUN_ELEVATION')
    const rescaling = (quantity: string, band: string, divisor = 1) => ({
      scale: coefficient(`${quantity}_MULT_BAND_${band}`) / divisor,
      offset: coefficient(`${quantity}_ADD_BAND_${band}`) / divisor,
      nodata: 0,
    })

    function calibrationOf(part: string, band: string, thermal: boolean): Omit<ProductBand, 'name'> {
      if (level === '2')
        return thermal
          ? { ...rescaling('TEMPERATURE', part), unit: 'kelvin' }
          : rescaling('REFLECTANCE', band)
      // At night there is no reflectance.
      if (thermal || sunElevation <= 0) return { ...rescaling('RADIANCE', band), unit: 'W/(m2 sr um)' }
      return rescaling('REFLECTANCE', band, Math.sin((sunElevation * Math.PI) / 180))
    }

    function bandOf(image: ProductImage): ProductBand {
      const { part: name } = image
      const [, band, number] = /^(?:S[RT]_)?B((\d+)(?:_VCID_\d)?)$/.exec(name) ?? []
      if (!band) return { name, ...ifOriginal(image, { scale: AUXILIARY[name]?.[1] }) }
      // The first three satellites numbered their bands from 4.
      const commonName = sensor.bands[Number(number) - (satellite <= 3 ? 4 : 1)]
      const aliases = band.includes('VCID') ? [`B0${band}`] : undefined
      const thermal = commonName?.startsWith('lwir') ?? false
      return { name, commonName, aliases, ...ifOriginal(image, calibrationOf(name, band, thermal)) }
    }

    const thermalConstants = [...mtl.keys()].flatMap((field) => {
      const band = level === '1' && /^K1_CONSTANT_BAND_(.+)/.exec(field)?.[1]
      return band ? [[`B${band}`, [coefficient(field), coefficient(`K2_CONSTANT_BAND_${band}`)]]] : []
    })
    const time = `${mtl.get('DATE_ACQUIRED')}T${mtl.get('SCENE_CENTER_TIME')}`
    return {
      family: `landsat-${sensor.family}-l${level}`,
      datetime: required(toDatetime(time), 'DATE_ACQUIRED and SCENE_CENTER_TIME'),
      assetOf: (image) => ({ bands: [bandOf(image)] }),
      properties: {
        platform: `landsat-${satellite}`,
        constellation: 'landsat',
        instruments: sensor.instruments,
        'eo:cloud_cover': asCloudCover(numberOf('CLOUD_COVER')),
        'view:sun_azimuth': asAzimuth(numberOf('SUN_AZIMUTH')),
        'view:sun_elevation': sunElevation,
        'view:off_nadir': toNumber(Math.abs(numberOf('ROLL_ANGLE') ?? Number.NaN)),
        'landsat:product_id': productId,
        'landsat:correction': productId.slice(5, 9),
        'landsat:wrs_path': productId.slice(10, 13),
        'landsat:wrs_row': productId.slice(13, 16),
        'landsat:collection_number': '02',
        'landsat:collection_category': productId.slice(-2),
        [THERMAL_CONSTANTS]: thermalConstants.length > 0 ? Object.fromEntries(thermalConstants) : undefined,
      },
    }
  },
}
