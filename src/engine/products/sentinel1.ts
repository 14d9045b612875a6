// Decides what a script gets from a Sentinel-1 GRD image, whose numbers are amplitudes and not yet backscatter.
import { badRequest } from '../../errors.js'
import type { Item } from '../image/item.js'
import { ItemBands } from '../image/item-bands.js'
import type { BandSource } from '../image/item-image.js'
import { alternatesOf } from '../locate.js'
import type { OpenRaster } from '../raster/raster.js'
import { isFloat } from '../raster/samples.js'

export interface RadarOptions {
  backCoeff?: 'BETA0' | 'SIGMA0_ELLIPSOID' | 'GAMMA0_ELLIPSOID' | 'GAMMA0_TERRAIN' | undefined
  orthorectify?: boolean | undefined
}

const TABLES = { BETA0: 'betaNought', SIGMA0_ELLIPSOID: 'sigmaNought', GAMMA0_ELLIPSOID: 'gamma' }
const POLARIZATION = /^[vh]{2}$/i
/** ESA's name, or that in the AWS buckets. */
export const GRD_FILE =
  /\/(?:s1[a-z]-(?:iw|ew|s[1-6])-grd-([vh]{2})-\d{8}t\d{6}-\d{8}t\d{6}-\d{6}-[\da-f]{6}-\d{3}(?:-cog)?|measurement\/(?:iw|ew|sm|s[1-6])-([vh]{2}))\.tiff?$/i

/** The key of the asset, as in the public catalogs of GRD products. */
export const calibrationKey = (polarization: string) => `schema-calibration-${polarization.toLowerCase()}`

export const hasCalibration = ({ assets }: Item): boolean =>
  Object.keys(assets).some((key) => key.startsWith(calibrationKey('')))

const isGrd = ({ id, properties }: Item) =>
  /S1[A-Z]_.._GRD/.test(id) || /GRD/.test(`${properties['sar:product_type']} ${properties['product:type']}`)

/** Whether only `units: "DN"` can be read from the item. */
export const hasOnlyAmplitudes = (item: Item): boolean =>
  isGrd(item) && !hasCalibration(item) && ItemBands.of(item).all.some(({ unit }) => unit === 'DN')

/** The band as backscatter, if it holds GRD amplitudes and the script does not ask for those. Otherwise as it is. */
export async function asBackscatter(
  item: Item,
  band: BandSource,
  open: OpenRaster,
  { backCoeff, orthorectify }: RadarOptions = {},
): Promise<BandSource> {
  const named = isGrd(item) ? [band.name, band.asset].find((name) => POLARIZATION.test(name)) : undefined
  const polarization = named ?? GRD_FILE.exec(band.ref.href)?.slice(1).find(Boolean)
  if (!polarization || !band.units || band.override?.scale || band.override?.unit) return band
  const { bands, controlPoints } = await open(band.ref)
  const header = bands[band.index]
  // Anything else was processed by someone, and may well be backscatter.
  if (!header || isFloat(header.dataType) || !(controlPoints || band.unit === 'DN')) return band

  if (orthorectify && controlPoints)
    throw badRequest(
      'it is a GRD product, which Swath places by its control points and cannot orthorectify. Leave orthorectify out, or use an RTC product.',
      { details: { option: 'orthorectify' } },
    )
  const { units, defaultUnits } = band.units
  if (units === 'DN' || (units === undefined && defaultUnits === 'DN' && !backCoeff)) return band
  if (backCoeff === 'GAMMA0_TERRAIN')
    throw badRequest(
      `it is a GRD product, and Swath does not correct for terrain. Set backCoeff to one of ${Object.keys(TABLES).join(', ')}, or use an RTC product.`,
      { details: { option: 'backCoeff' } },
    )
  const asset = item.assets[calibrationKey(polarization)]
  if (typeof asset?.href !== 'string' || !controlPoints) {
    const cause = controlPoints
      ? `the product's calibration file (annotation/calibration/calibration-*.xml, the asset "${calibrationKey(polarization)}") is missing`
      : 'its image was warped, so the calibration table no longer fits it'
    throw badRequest(
      `the band "${band.name}" holds amplitudes that cannot be turned into backscatter, because ${cause}. Add the whole product, or ask for units: "DN".`,
      { details: { band: band.name, available: ['DN'] } },
    )
  }
  const table = TABLES[backCoeff ?? 'GAMMA0_ELLIPSOID']
  return {
    ...band,
    ...{ unit: 'LINEAR_POWER', nodata: undefined, scale: undefined, offset: undefined },
    sources: { ...band.sources, unit: 'mission' },
    ref: { ...band.ref, calibration: { href: asset.href, alternates: alternatesOf(asset), table } },
  }
}
