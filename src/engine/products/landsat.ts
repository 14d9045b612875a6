import { numberOf } from '../image/item.js'
import type { UnitName } from '../image/units.js'
import {
  type BandRule,
  type Mission,
  type MissionBand,
  type Product,
  parseAliases,
  platformOf,
  unlessTagged,
} from './mission.js'

const PLATFORM = /landsat[-_ ]?(\d?)/i
/** Its parts are the sensor, the satellite, the processing level and the collection. */
const PRODUCT_ID = /L([COTEM])0(\d)_L([12])[A-Z]{2}(?:_\d{6}_\d{8}(?:_\d{8})?_(0\d)_)?/

const QUALITY = parseAliases(
  'BQA qa_pixel',
  'QA_RADSAT',
  'SR_QA_AEROSOL qa_aerosol',
  'SR_CLOUD_QA cloud_qa',
  'SR_ATMOS_OPACITY atmos_opacity',
  'ST_QA qa',
  ...['VAA', 'VZA', 'SAA', 'SZA'],
  ...['trad', 'urad', 'drad', 'atran', 'emis', 'emsd', 'cdist'].map(
    (name) => `ST_${name.toUpperCase()} ${name}`,
  ),
)

const OLI = parseAliases(
  'B01 coastal sr_b1 b1',
  'B02 blue sr_b2 b2',
  'B03 green sr_b3 b3',
  'B04 red sr_b4 b4',
  'B05 nir08 nir sr_b5 b5',
  'B06 swir16 sr_b6 b6',
  'B07 swir22 sr_b7 b7',
  'B08 pan b8',
  'B09 cirrus b9',
  'B10 lwir11 st_b10',
  'B11 lwir12',
)

const TM = parseAliases(
  'B01 blue sr_b1 b1',
  'B02 green sr_b2 b2',
  'B03 red sr_b3 b3',
  'B04 nir08 nir sr_b4 b4',
  'B05 swir16 sr_b5 b5',
  'B06 lwir st_b6 b6',
  'B07 swir22 sr_b7 b7',
  'B08 pan b8',
)

const MSS = parseAliases('B01 green', 'B02 red', 'B03 nir08', 'B04 nir09')

/** The signed 16-bit bands of Collection 2. In those of level 2, -9999 means no data. */
export const AUXILIARY: Record<string, [unit: UnitName, scale: number]> = {
  ST_QA: ['KELVIN', 0.01],
  ST_TRAD: ['RADIANCE', 0.001],
  ST_URAD: ['RADIANCE', 0.001],
  ST_DRAD: ['RADIANCE', 0.001],
  ST_ATRAN: ['FRACTION', 0.0001],
  ST_EMIS: ['FRACTION', 0.0001],
  ST_EMSD: ['FRACTION', 0.0001],
  ST_CDIST: ['KILOMETERS', 0.01],
  SR_ATMOS_OPACITY: ['FRACTION', 0.001],
  ...Object.fromEntries(['VAA', 'VZA', 'SAA', 'SZA'].map((angle) => [angle, ['DEGREES', 0.01]])),
}

/** The property with K1 and K2 of each thermal band of level 1, which turn its radiance into a temperature. */
export const THERMAL_CONSTANTS = 'swath:thermal_constants'

const productIdOf = ({ id, properties }: Product, href = '') =>
  PRODUCT_ID.exec(`${id} ${properties['landsat:product_id']} ${href}`)

function bandsOf(product: Product) {
  const [, sensor, satellite] = productIdOf(product) ?? []
  const number = Number(PLATFORM.exec(platformOf(product))?.[1] || satellite || 8)
  const multispectral = number < 4 || sensor === 'M' || /mss/i.test(String(product.properties.instruments))
  return multispectral ? MSS : number < 8 ? TM : OLI
}

/** The processing level of a product of Collection 2. Earlier collections have other scales. */
function levelOf({ stated, href }: MissionBand, product: Product): string | undefined {
  const { properties, collection } = product
  const [, , , level, number] = productIdOf(product, href) ?? []
  if (Number(properties['landsat:collection_number'] ?? number ?? 2) !== 2) return undefined
  const levels = ['landsat:correction', 'landsat:processing_level', 'processing:level']
  return (
    levels.map((name) => /^(?:L|level[- ]?)([12])/i.exec(String(properties[name]))?.[1]).find(Boolean) ??
    level ??
    (/(^|[\s/_])S[RT]_[A-Z]/.test(`${stated.name} ${href}`) ? '2' : undefined) ??
    /(?:c2|ot|tm)[-_]?l([12])/i.exec(collection?.id ?? '')?.[1]
  )
}

function spectralRule(band: MissionBand, product: Product): BandRule {
  const { number, stated, header } = band
  const bands = bandsOf(product)
  const thermal = bands === OLI ? number === 'B10' || number === 'B11' : bands === TM && number === 'B06'
  const level = levelOf(band, product)
  const nodata = unlessTagged(0, header)
  const scaled = (scale: number, offset: number): BandRule =>
    header.dataType === 'uint16' && (stated.scale ?? scale) === scale ? { scale, offset, nodata } : {}

  if (level === '2') {
    return thermal
      ? { unit: 'SURFACE_TEMPERATURE', packed: true, ...scaled(0.00341802, 149) }
      : { unit: 'REFLECTANCE', ...scaled(0.0000275, -0.2) }
  }
  // The level-1 coefficients of a thermal band give radiance. Those of a temperature would reach hundreds of kelvins.
  const highest =
    stated.scale && stated.scale * (header.dataType === 'uint8' ? 255 : 65535) + (stated.offset ?? 0)
  if (level === '1' && thermal && highest && highest < 100) return { unit: 'RADIANCE' }
  // Of level 1, only OLI's reflectance has the same coefficients in every scene.
  const elevation = numberOf(product.properties['view:sun_elevation']) ?? 0
  const described = stated.scale !== undefined || stated.unit !== undefined
  if (level !== '1' || bands !== OLI || thermal || described || elevation <= 0) return { packed: true }
  const sine = Math.sin((elevation * Math.PI) / 180)
  return { unit: 'REFLECTANCE', ...scaled(0.00002 / sine, -0.1 / sine) }
}

export const landsat: Mission = {
  matches: (product) => PLATFORM.test(platformOf(product)) || productIdOf(product) !== null,
  aliases: (product) => [...bandsOf(product), ...QUALITY],
  rule(band, product) {
    const { number, header } = band
    const [k1, k2] = [Object(product.properties[THERMAL_CONSTANTS])[band.stated.name ?? '']]
      .flat()
      .map(numberOf)
    if (k1 && k2 && band.stated.scale !== undefined) return { thermal: [k1, k2] }
    if (number === undefined) return {}
    if (/^B\d/.test(number)) return spectralRule(band, product)
    const [unit, scale] = AUXILIARY[number] ?? []
    if (!unit) return { unit: 'DN' }
    // Elsewhere than in level 2, an asset called `qa` holds flags.
    if (number === 'ST_QA' && levelOf(band, product) === undefined) return {}
    if (header.dataType !== 'int16') return { unit, packed: true }
    return { unit, scale, nodata: unit === 'DEGREES' ? undefined : unlessTagged(-9999, header) }
  },
}
