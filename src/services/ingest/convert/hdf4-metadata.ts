// What the attributes of an HDF-EOS file say about its scene and its bands.
import {
  asCloudCover,
  dateOfOrdinal,
  toDatetime,
  toNumber,
} from '../../../engine/products/readers/metadata.js'
import { commonNameOf, isDivisor } from '../../../engine/products/readers/modis.js'
import type { ConvertedBand, ConvertedScene } from '../../catalog/index.js'

export type Tags = Record<string, string | undefined>

const MODIS = /^M[OYC]D(\d\d)/i

/** The lists of the inventory metadata, which GDAL gives as NAME.1, NAME.2 and so on. */
const listed = (tags: Tags, name: string): string[] => [
  ...new Set(
    Object.keys(tags)
      .filter((key) => key.replace(/\.\d+$/, '') === name)
      .flatMap((key) => tags[key]?.trim().toLowerCase() || []),
  ),
]

/** Such as MOD13Q1. */
export const productOf = (tags: Tags, fileName: string): string | undefined =>
  /^[\w-]{1,40}$/.exec(tags.SHORTNAME ?? '')?.[0] ?? /^M[OYC]D\d\d\w{1,8}(?=\.A\d{7})/.exec(fileName)?.[0]

export function describeScene(tags: Tags, fileName: string): Pick<ConvertedScene, 'datetime' | 'properties'> {
  const granule = tags.LOCALGRANULEID ?? fileName
  const product = productOf(tags, fileName) ?? ''
  const [start, end] = ['BEGINNING', 'ENDING'].map((edge) =>
    toDatetime(`${tags[`RANGE${edge}DATE`]}T${tags[`RANGE${edge}TIME`] ?? '00:00:00'}`),
  )
  const day = /\.A(\d{7})\./.exec(granule)?.[1]
  const named = day && `${dateOfOrdinal(day)}T00:00:00Z`
  const isInRange = (time = '') =>
    Date.parse(start ?? '') <= Date.parse(time) && Date.parse(time) <= Date.parse(end ?? '')
  // The day in the name may be in the middle of the period, as in MCD43.
  const datetime = isInRange(named) ? named : (start ?? named)
  const [, h, v] = /\.h(\d\d)v(\d\d)\./.exec(granule) ?? []
  const platforms = listed(tags, 'ASSOCIATEDPLATFORMSHORTNAME').sort().reverse()
  const ofProduct = { MOD: 'terra', MYD: 'aqua', MCD: 'terra,aqua' }[product.slice(0, 3)]
  const instruments = MODIS.test(product) ? ['modis'] : listed(tags, 'ASSOCIATEDINSTRUMENTSHORTNAME')
  return {
    datetime,
    properties: {
      ...(isInRange(datetime) && { start_datetime: start, end_datetime: end }),
      platform: ofProduct ?? (platforms.join(',') || undefined),
      instruments: instruments.length > 0 ? instruments : undefined,
      'eo:cloud_cover': asCloudCover(toNumber(tags['QAPERCENTCLOUDCOVER.1'])),
      'grid:code': h && MODIS.test(product) ? `MSIN-${h}${v}` : undefined,
    },
  }
}

/** Attributes of 32 bits are printed with digits that they do not have, as 0.01999999955 for 0.02. */
function numberOf(text: string | undefined): number | undefined {
  const value = toNumber(text)
  if (value === undefined) return undefined
  const short = Number(value.toPrecision(6))
  return Math.fround(short) === Math.fround(value) ? short : value
}

/**
 * HDF4 defines the value as `scale × (stored − offset)`, and MODIS's atmosphere products follow that. Its land
 * products, from number 9, mean `stored × scale + offset`, or give a divisor such as 10000 as the scale.
 */
export function calibrationOf(tags: Tags, product = ''): Pick<ConvertedBand, 'scale' | 'offset'> {
  const [stated, offset = 0] = [numberOf(tags.scale_factor) || 1, numberOf(tags.add_offset)]
  if (stated === 1 && offset === 0) return {}
  const isLand = Number(MODIS.exec(product)?.[1]) >= 9
  const divides = isDivisor(product, stated)
  const scale = divides ? 1 / stated : stated
  return { scale, offset: (isLand && !divides ? offset : -offset * scale) || undefined }
}

/** The vegetation products begin each name with the grid and the period, as in "250m 16 days NDVI". */
const GRID_AND_PERIOD = /^(\d+ ?k?m|CMG [\d.]+ Deg)[ _](\d+[ _]days|monthly)[ _]/i

export function describeLayer(field: string, tags: Tags, product = '') {
  const short = field.replace(GRID_AND_PERIOD, '')
  const unit = tags.units?.trim()
  return {
    name: short,
    // The daily reflectance products add the number of the observation.
    aliases: [field, field.replaceAll(' ', '_'), ...(/^sur_refl_b\d\d(?=_1$)/.exec(field) ?? [])],
    commonName: MODIS.test(product) ? commonNameOf(field) : undefined,
    description: tags.long_name,
    unit: unit && !/^(none|n\/?a)$/i.test(unit) ? unit : undefined,
    ...calibrationOf(tags, product),
  }
}
