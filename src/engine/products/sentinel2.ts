import { isFloat } from '../raster/samples.js'
import {
  type BandRule,
  type Mission,
  type MissionBand,
  type Product,
  parseAliases,
  platformOf,
  unlessTagged,
} from './mission.js'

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

const SCALE = 1e-4
const BASELINE_IN_NAME = /S2[A-D]_(?:OPER_)?MSI_?L(?:1C|2A)_[^/\s]*_N(\d\d)\.?(\d\d)(?!\d)/

/** 0 if it is not known. The date does not tell, because ESA has reprocessed its archive. */
function baselineOf({ id, properties }: Product, href: string): number {
  const stated = properties['s2:processing_baseline'] ?? properties['sentinel:processing_baseline']
  const version = /^\d\d\.\d\d$/.exec(String(properties['processing:version']))?.[0]
  const names = [id, properties['s2:product_uri'], properties['sentinel:product_id'], href]
  return Number(stated ?? version ?? BASELINE_IN_NAME.exec(names.join(' '))?.slice(1).join('.')) || 0
}

function spectralRule({ stated, href, header }: MissionBand, product: Product): BandRule {
  if (header.dataType === 'uint8') return { unit: 'REFLECTANCE' }
  const { properties } = product
  // Earth Search states the offset even for files to which it has already applied it.
  const applied =
    (properties['earthsearch:boa_offset_applied'] ?? properties['sentinel:boa_offset_applied']) === true
  const rule: BandRule = {
    unit: 'REFLECTANCE',
    harmonizable: true,
    corrections: applied ? { offset: 0 } : undefined,
  }
  const baseline = baselineOf(product, href)
  if (isFloat(header.dataType) || !(baseline > 0 || applied)) return rule
  // From baseline 04.00 on, ESA adds 1000 to every value. A catalog that states only a scale has removed that.
  const offset = stated.scale === undefined ? (baseline >= 4 ? -0.1 : 0) : undefined
  return { ...rule, scale: SCALE, offset, nodata: unlessTagged(0, header) }
}

export const sentinel2: Mission = {
  matches(product) {
    // HLS has its own calibration.
    if (product.id?.includes('HLS.S30.')) return false
    return (
      Number(product.properties['s2:processing_baseline']) > 0 ||
      /sentinel[-_ ]?2|^S2[A-D] /i.test(platformOf(product))
    )
  },
  aliases: () => ALIASES,
  reflectanceScale: SCALE,
  rule(band, product) {
    const { number, stated, header } = band
    if (number === 'SCL') return { unit: 'DN' }
    if (number === 'AOT' || number === 'WVP') {
      const unit = number === 'AOT' ? 'OPTICAL_DEPTH' : 'CM'
      return { unit, packed: true, scale: header.dataType === 'uint16' ? 0.001 : undefined }
    }
    if (number === 'CLD' || number === 'SNW') {
      // stactools gives these probabilities the no-data value 0, which would hide every clear pixel.
      const hidesZero = (stated.nodata ?? header.nodata) === 0
      return { unit: 'PERCENT', corrections: hidesZero ? { nodata: 'none' } : undefined }
    }
    return number || stated.commonName ? spectralRule(band, product) : {}
  },
}
