import { badRequest } from '../../../errors.js'
import type { PlanetData } from '../api/schemas.js'
import { spectralBands } from './products.js'
import type { TileFileSpec } from './provider.js'

export interface Bundle {
  /** The asset that an item must have for the bundle to be made. */
  asset: string
  layers: TileFileSpec[]
}

const imagery = (source: string, ...bands: string[]): TileFileSpec => ({
  source,
  from: /^(?!.*_(udm2?|dn)[_.])/i,
  bands: spectralBands(...bands),
})

const UDM2: TileFileSpec = {
  source: 'udm2',
  from: /_udm2[^/]*$/i,
  bands: Object.entries({
    UDM2_Clear: 'clear',
    UDM2_Snow: 'snow',
    UDM2_Shadow: 'shadow',
    UDM2_LightHaze: 'haze_light',
    UDM2_HeavyHaze: 'haze_heavy',
    UDM2_Cloud: 'cloud',
    UDM2_Confidence: 'confidence',
    UDM: 'udm1',
  }).map(([name, alias], index) => ({ name, aliases: [alias], index })),
}

const FOUR_BANDS = [imagery('planetscope_4b', 'B1 blue', 'B2 green', 'B3 red', 'B4 nir'), UDM2]
const EIGHT_BANDS = [
  imagery(
    'planetscope_8b',
    'B1 coastal coastal_blue',
    'B2 blue',
    'B3 - green_i',
    'B4 green',
    'B5 yellow',
    'B6 red',
    'B7 rededge',
    'B8 nir',
  ),
  UDM2,
]
const SKYSAT = [imagery('skysat', 'Blue blue', 'Green green', 'Red red', 'NIR nir'), UDM2]

const BUNDLES: Record<PlanetData['itemType'], Record<string, Bundle>> = {
  PSScene: {
    analytic_udm2: { asset: 'ortho_analytic_4b', layers: FOUR_BANDS },
    analytic_sr_udm2: { asset: 'ortho_analytic_4b_sr', layers: FOUR_BANDS },
    analytic_8b_udm2: { asset: 'ortho_analytic_8b', layers: EIGHT_BANDS },
    analytic_8b_sr_udm2: { asset: 'ortho_analytic_8b_sr', layers: EIGHT_BANDS },
  },
  SkySatCollect: {
    analytic_udm2: { asset: 'ortho_analytic', layers: SKYSAT },
    analytic_sr_udm2: { asset: 'ortho_analytic_sr', layers: SKYSAT },
    panchromatic: { asset: 'ortho_panchromatic', layers: [imagery('skysat_pan', 'PAN pan')] },
  },
}

export function bundleOf({ itemType, productBundle, harmonizeTo }: PlanetData): Bundle {
  const bundles = BUNDLES[itemType]
  if (!Object.hasOwn(bundles, productBundle)) {
    throw badRequest(`The productBundle of ${itemType} must be one of ${Object.keys(bundles).join(', ')}.`)
  }
  if (harmonizeTo === 'Sentinel-2' && !(itemType === 'PSScene' && productBundle.includes('_sr_'))) {
    throw badRequest('Only the surface reflectance bundles of PSScene can be harmonized to Sentinel-2.')
  }
  return bundles[productBundle] as Bundle
}
