// The band numbers of Sentinel-2 and Landsat, each with the names that catalogs give the same band.

export type Aliases = readonly (readonly string[])[]

const groups = (...lines: string[]): Aliases => lines.map((line) => line.split(' '))

const SENTINEL_2 = groups(
  'B01 coastal',
  'B02 blue',
  'B03 green',
  'B04 red',
  'B05 rededge1 rededge071',
  'B06 rededge2 rededge075',
  'B07 rededge3 rededge078',
  'B08 nir',
  'B8A nir08',
  'B09 nir09',
  'B10 cirrus',
  'B11 swir16',
  'B12 swir22',
  'SCL',
  'AOT',
  'WVP',
  'CLD cloud',
  'SNW snow',
)

const LANDSAT_QUALITY = groups(
  'BQA qa_pixel',
  'QA_RADSAT',
  'SR_QA_AEROSOL qa_aerosol',
  'ST_QA qa',
  ...['trad', 'urad', 'drad', 'atran', 'emis', 'emsd', 'cdist'].map(
    (name) => `ST_${name.toUpperCase()} ${name}`,
  ),
)

const LANDSAT_OLI = groups(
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

const LANDSAT_TM = groups(
  'B01 blue sr_b1',
  'B02 green sr_b2',
  'B03 red sr_b3',
  'B04 nir08 nir sr_b4',
  'B05 swir16 sr_b5',
  'B06 lwir st_b6',
  'B07 swir22 sr_b7',
  'B08 pan',
)

const LANDSAT_MSS = groups('B01 green', 'B02 red', 'B03 nir08', 'B04 nir09')

/** Most scripts were written for Sentinel-2, so its numbers serve for any other mission. */
export function aliasesFor(properties: Record<string, unknown>): Aliases {
  const landsat = /landsat[-_ ]?(\d?)/i.exec(`${properties.platform} ${properties.constellation}`)
  if (!landsat) return SENTINEL_2
  const number = Number(landsat[1] || 8)
  const multispectral = number < 4 || /mss/i.test(String(properties.instruments))
  return [...(multispectral ? LANDSAT_MSS : number < 8 ? LANDSAT_TM : LANDSAT_OLI), ...LANDSAT_QUALITY]
}
