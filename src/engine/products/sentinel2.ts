import type { Fields } from '../image/item.js'
import { isFloat } from '../raster/samples.js'
import { type Mission, parseAliases, platformOf } from './mission.js'

const ALIASES = parseAliases(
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

const baselineOf = (properties: Fields) => Number(properties['s2:processing_baseline'])

export const sentinel2: Mission = {
  matches: (properties) => baselineOf(properties) > 0 || /sentinel[-_ ]?2/i.test(platformOf(properties)),
  aliases: () => ALIASES,
  calibrate(stated, { name, commonName, dataType }, properties) {
    const spectral = commonName !== undefined || /^B\d[\dA]$/.test(name)
    if (!spectral || dataType === 'uint8') return stated
    let { scale, offset } = stated
    const baseline = baselineOf(properties)
    // Some catalogs state neither. From baseline 04.00 on, ESA adds 1000 to every value.
    if (scale === undefined && baseline > 0 && !isFloat(dataType)) {
      scale = 1e-4
      offset = baseline >= 4 ? -0.1 : 0
    }
    // Earth Search states the offset even for files to which it has already applied it.
    if (properties['earthsearch:boa_offset_applied'] === true) offset = 0
    return { ...stated, scale, offset, harmonizable: true }
  },
}
