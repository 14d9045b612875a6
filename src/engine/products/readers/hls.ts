// Harmonized Landsat and Sentinel-2, version 2. Every image has the product's metadata in its tags.
import {
  asCloudCover,
  asElevation,
  dateOfOrdinal,
  ifOriginal,
  required,
  toDatetime,
  toNumber,
} from './metadata.js'
import type { ProductBand, ProductImage, ProductReader } from './product.js'

const IMAGE = /^(.*\/HLS\.[LS]30\.T\w{5}\.\d{7}T\d{6}\.v2\.\d)\.([A-Za-z\d]+)\.\w+$/

/** Each band's number in L30 and in S30, its common name, and its name in Sentinel Hub. */
const BANDS = [
  ['B01', 'B01', 'coastal', 'CoastalAerosol'],
  ['B02', 'B02', 'blue', 'Blue'],
  ['B03', 'B03', 'green', 'Green'],
  ['B04', 'B04', 'red', 'Red'],
  ['', 'B05', 'rededge', 'RedEdge1'],
  ['', 'B06', 'rededge', 'RedEdge2'],
  ['', 'B07', 'rededge', 'RedEdge3'],
  ['', 'B08', 'nir', 'NIR_Broad'],
  ['B05', 'B8A', 'nir08', 'NIR_Narrow'],
  ['', 'B09', 'nir09', 'WaterVapor'],
  ['B09', 'B10', 'cirrus', 'Cirrus'],
  ['B06', 'B11', 'swir16', 'SWIR1'],
  ['B07', 'B12', 'swir22', 'SWIR2'],
  ['B10', '', 'lwir11', 'ThermalInfrared1'],
  ['B11', '', 'lwir12', 'ThermalInfrared2'],
] as const

function bandOf(image: ProductImage, isLandsat: boolean): ProductBand {
  const { part: name } = image
  if (name === 'Fmask') return { name, aliases: ['QA'], nodata: 255 }
  if (/^[SV][AZ]A$/.test(name))
    return { name, unit: 'degree', ...ifOriginal(image, { scale: 0.01, nodata: 40_000 }) }
  const [, , commonName, hosted] = BANDS.find((band) => band[isLandsat ? 0 : 1] === name) ?? []
  if (!commonName) return { name }
  const calibration = commonName.startsWith('lwir') ? { scale: 0.01, unit: 'celsius' } : { scale: 0.0001 }
  return { name, commonName, aliases: [hosted], ...ifOriginal(image, { ...calibration, nodata: -9999 }) }
}

export const hlsReader: ProductReader = {
  name: 'HLS',
  identify(href) {
    const [, path, part] = IMAGE.exec(href) ?? []
    return path ? { path, part } : undefined
  },

  describe({ name, images }) {
    const [, kind = '', tile = '', time = ''] = name.split('.')
    // A tile that was made from two scenes has a value for each.
    const tag = (key: string) =>
      images.map(({ tags }) => tags.get(key)?.split(/[;+]/)[0]?.trim()).find(Boolean)
    const isLandsat = kind === 'L30'
    const satellite = /^L[CO]0(\d)/.exec(tag('LANDSAT_PRODUCT_ID') ?? '')?.[1]
    const inName = `${dateOfOrdinal(time.slice(0, 7)).replaceAll('-', '')}${time.slice(7)}`
    return {
      family: `hls-${kind.toLowerCase()}`,
      datetime: required(toDatetime(tag('SENSING_TIME')) ?? toDatetime(inName), 'SENSING_TIME'),
      assetOf: (image) => ({ bands: [bandOf(image, isLandsat)] }),
      properties: {
        platform: isLandsat ? satellite && `landsat-${satellite}` : tag('SPACECRAFT_NAME')?.toLowerCase(),
        instruments: isLandsat ? ['oli', 'tirs'] : ['msi'],
        'eo:cloud_cover': asCloudCover(toNumber(tag('cloud_coverage'))),
        'view:sun_azimuth': toNumber(tag('MEAN_SUN_AZIMUTH_ANGLE')),
        'view:sun_elevation': asElevation(toNumber(tag('MEAN_SUN_ZENITH_ANGLE'))),
        'view:azimuth': toNumber(tag('MEAN_VIEW_AZIMUTH_ANGLE')),
        'view:incidence_angle': toNumber(tag('MEAN_VIEW_ZENITH_ANGLE')),
        'grid:code': `MGRS-${tile.slice(1)}`,
      },
    }
  },
}
