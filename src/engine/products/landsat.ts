import { type Mission, parseAliases, platformOf } from './mission.js'

const PLATFORM = /landsat[-_ ]?(\d?)/i

const QUALITY = parseAliases(
  'BQA qa_pixel',
  'QA_RADSAT',
  'SR_QA_AEROSOL qa_aerosol',
  'ST_QA qa',
  ...['trad', 'urad', 'drad', 'atran', 'emis', 'emsd', 'cdist'].map(
    (name) => `ST_${name.toUpperCase()} ${name}`,
  ),
)

const OLI = parseAliases(
  'B01 coastal sr_b1',
  'B02 blue sr_b2',
  'B03 green sr_b3',
  'B04 red sr_b4',
  'B05 nir08 nir sr_b5',
  'B06 swir16 sr_b6',
  'B07 swir22 sr_b7',
  'B08 pan',
  'B09 cirrus',
  'B10 lwir11 st_b10',
  'B11 lwir12',
)

const TM = parseAliases(
  'B01 blue sr_b1',
  'B02 green sr_b2',
  'B03 red sr_b3',
  'B04 nir08 nir sr_b4',
  'B05 swir16 sr_b5',
  'B06 lwir st_b6',
  'B07 swir22 sr_b7',
  'B08 pan',
)

const MSS = parseAliases('B01 green', 'B02 red', 'B03 nir08', 'B04 nir09')

export const landsat: Mission = {
  matches: (properties) => PLATFORM.test(platformOf(properties)),
  aliases(properties) {
    const number = Number(PLATFORM.exec(platformOf(properties))?.[1] || 8)
    const multispectral = number < 4 || /mss/i.test(String(properties.instruments))
    return [...(multispectral ? MSS : number < 8 ? TM : OLI), ...QUALITY]
  },
}
