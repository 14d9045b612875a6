// MODIS land products on the sinusoidal grid, as a GeoTIFF for each layer of the original HDF file.
import { dateOfOrdinal, toDatetime } from './metadata.js'
import type { ProductBand, ProductImage, ProductReader } from './product.js'

const IMAGE = /^(.*\/M[OYC]D\d\d\w{1,6}\.A\d{7}\.h\d\dv\d\d\.\d{3}\.\d{13})[_.](\w+)\.\w+$/
const PLATFORMS: Record<string, string> = { MOD: 'terra', MYD: 'aqua', MCD: 'terra,aqua' }
/** By band number, from 1. */
const COMMON_NAMES = ['red', 'nir08', 'blue', 'green', undefined, 'swir16', 'swir22']
const IN_VEGETATION_PRODUCTS: Record<string, number> = { red: 1, nir: 2, blue: 3, mir: 7 }

/** The number of the instrument's band, if a layer holds its reflectance. */
function bandNumberOf(layer: string): number | undefined {
  const number = /(?:sur_refl_b0|Nadir_Reflectance_Band|Surface Reflectance Band )(\d)/i.exec(layer)?.[1]
  const colour = /(red|nir|blue|mir)[ _]reflectance/i.exec(layer)?.[1]
  return number ? Number(number) : IN_VEGETATION_PRODUCTS[colour?.toLowerCase() ?? '']
}

export const commonNameOf = (layer: string): string | undefined =>
  COMMON_NAMES[(bandNumberOf(layer) ?? 0) - 1]

/** In the reflectance and vegetation products, a `scale_factor` such as 10000 is a divisor. In MOD16 it is not. */
export const isDivisor = (product: string, scale: number): boolean =>
  /^M[OYC]D(09|13)/i.test(product) && [10, 100, 1000, 10_000].includes(scale)

function bandOf(product: string, { part, bands: [header], tags }: ProductImage): ProductBand {
  // Some archives add the layer's position in the HDF file to its name, as in NDVI_B01.
  const name = part.replace(/(?<=^[A-Z]+)_B\d\d$/, '')
  const scale = header?.scale ?? 1
  return {
    name,
    commonName: commonNameOf(`${part} ${header?.description} ${tags.get('long_name')}`),
    scale: isDivisor(product, scale) ? 1 / scale : undefined,
  }
}

export const modisReader: ProductReader = {
  name: 'MODIS',
  identify(href) {
    const [, path, part] = IMAGE.exec(href) ?? []
    return path ? { path, part } : undefined
  },

  describe({ name, images: [{ tags }] }) {
    const [product = '', day = '', tile = ''] = name.split('.')
    const [start, end] = ['BEGINNING', 'ENDING'].map((edge) =>
      toDatetime(`${tags.get(`RANGE${edge}DATE`)}T${tags.get(`RANGE${edge}TIME`)}`),
    )
    const datetime = `${dateOfOrdinal(day.slice(1))}T00:00:00Z`
    const surrounds =
      Date.parse(start ?? '') <= Date.parse(datetime) && Date.parse(datetime) <= Date.parse(end ?? '')
    return {
      family: product.toLowerCase(),
      datetime,
      assetOf: (image) => ({ bands: [bandOf(product, image)] }),
      properties: {
        ...(surrounds && { start_datetime: start, end_datetime: end }),
        platform: PLATFORMS[product.slice(0, 3)],
        instruments: ['modis'],
        'grid:code': `MSIN-${tile.replace(/\D/g, '')}`,
      },
    }
  },
}
