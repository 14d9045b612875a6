// Sentinel-2 L1C and L2A, as ESA's SAFE folders and in the tile layout of the AWS buckets.
import { unwrapArea } from '../../geo/antimeridian.js'
import { WGS84 } from '../../geo/crs.js'
import { areaOfPolygons, type Polygonal, type Ring } from '../../geo/geometry.js'
import { toWgs84 } from '../../geo/reproject.js'
import {
  asCloudCover,
  asElevation,
  elementsIn,
  fileNameOf,
  folderOf,
  ifOriginal,
  numberIn,
  parseJson,
  required,
  textIn,
  toDatetime,
  toNumber,
} from './metadata.js'
import type {
  FindFiles,
  Membership,
  ProductAsset,
  ProductFiles,
  ProductImage,
  ProductReader,
} from './product.js'

/** In the order of the metadata's band ids, with the centre wavelength. */
const BANDS: [name: string, commonName: string, wavelength: number][] = [
  ['B01', 'coastal', 0.443],
  ['B02', 'blue', 0.49],
  ['B03', 'green', 0.56],
  ['B04', 'red', 0.665],
  ['B05', 'rededge', 0.704],
  ['B06', 'rededge', 0.74],
  ['B07', 'rededge', 0.783],
  ['B08', 'nir', 0.842],
  ['B8A', 'nir08', 0.865],
  ['B09', 'nir09', 0.945],
  ['B10', 'cirrus', 1.375],
  ['B11', 'swir16', 1.61],
  ['B12', 'swir22', 2.19],
]
const TILE_PIXELS = 10_980
/** Sen2Cor gives this baseline to whatever its user processes. */
const OWN_PROCESSING = '99.99'

const IN_SAFE = /^(.*\/)GRANULE\/([^/]+)\/(IMG_DATA|QI_DATA|AUX_DATA)\//
const IN_TILE = /^(.*?\/)(?:(?:R\d0m|qi|auxiliary|preview)\/)?[^/]+$/
const PART =
  /(?:^|_)(B0[1-9]|B1[0-2]|B8A|TCI|SCL|AOT|WVP|CLD|SNW)(?:PRB)?(?:_(?:L2A|L1C)\w*?)?(_[126]0m)?\.\w+$/

function partOf(href: string): string | undefined {
  const inFolder = /\/R(\d0m)\/[^/]+$/.exec(href)?.[1]
  const [, band, resolution = inFolder ? `_${inFolder}` : ''] = PART.exec(fileNameOf(href)) ?? []
  // The quality folder has a mask for each band, which is named after the band.
  const isMask = /\/(QI_DATA|qi|preview)\/[^/]+$/.test(href) && band !== 'CLD' && band !== 'SNW'
  return band && !isMask ? band + resolution : undefined
}

function inSafe(href: string, find: FindFiles): Membership | undefined {
  const [, root, granule] = IN_SAFE.exec(href) ?? []
  if (!root || !granule) return undefined
  const xmlIn = (folder: string, name: RegExp) =>
    [...find(`${folder}MTD_`), ...find(`${folder}S2`)].find((path) => name.test(fileNameOf(path)))
  const tile = xmlIn(`${root}GRANULE/${granule}/`, /MTD_(L1C_|L2A_)?TL.*\.xml$/)
  const product = root.slice(0, -1).replace(/\.SAFE$/i, '')
  // Until December 2016, a product had many tiles, whose folders had long names.
  const path = granule.startsWith('S2') ? folderOf(product) + granule : product
  const metadata = { granule_metadata: tile, product_metadata: xmlIn(root, /MTD_(MSI|SAF)L(1C|2A).*\.xml$/) }
  return tile ? { path, part: partOf(href), metadata } : undefined
}

function inTile(href: string, find: FindFiles): Membership | undefined {
  // Copies in other formats often have the offset removed, and keep the metadata that says otherwise.
  if (!href.endsWith('.jp2')) return undefined
  const [, root = ''] = IN_TILE.exec(href) ?? []
  const [tile, info] = ['metadata.xml', 'tileInfo.json'].map((name) =>
    find(root + name).find((path) => path === root + name),
  )
  if (!tile || !info) return undefined
  return {
    path: root.slice(0, -1),
    part: partOf(href),
    metadata: { granule_metadata: tile, tileinfo_metadata: info },
  }
}

/** The part of the tile that has data. It does not describe a clip, or a product of several tiles. */
function dataOutline({ images, metadata }: ProductFiles): Polygonal | undefined {
  const { product_metadata: product } = metadata
  const isWhole = images.some(({ grid }) => grid.width === TILE_PIXELS && grid.height === TILE_PIXELS)
  if (!isWhole || textIn(product, 'PRODUCT_FORMAT') !== 'SAFE_COMPACT') return undefined
  const rings = elementsIn(product, 'EXT_POS_LIST').map(({ content }) => {
    const numbers = content.trim().split(/\s+/).map(Number)
    return Array.from({ length: numbers.length / 2 }, (_, i): Ring[0] => [
      numbers[2 * i + 1]!,
      numbers[2 * i]!,
    ])
  })
  const isValid = (ring: Ring) =>
    ring.length > 3 && ring.every(([x, y]) => Math.abs(x) <= 180 && Math.abs(y) <= 90)
  if (rings.length === 0 || !rings.every(isValid)) return undefined
  return toWgs84(unwrapArea(areaOfPolygons(rings.map((ring) => [ring])), 360), WGS84)
}

/** The mean over the bands, each of which looks from a slightly different direction. */
function viewAngles(tile: string | undefined) {
  const bands = elementsIn(tile, 'Mean_Viewing_Incidence_Angle').flatMap(({ content }) => {
    const [zenith, azimuth] = [numberIn(content, 'ZENITH_ANGLE'), numberIn(content, 'AZIMUTH_ANGLE')]
    return zenith === undefined || azimuth === undefined ? [] : { zenith, radians: (azimuth * Math.PI) / 180 }
  })
  const mean = (of: (band: (typeof bands)[0]) => number) =>
    bands.reduce((sum, band) => sum + of(band), 0) / bands.length
  const azimuth = Math.atan2(
    mean(({ radians }) => Math.sin(radians)),
    mean(({ radians }) => Math.cos(radians)),
  )
  return {
    'view:incidence_angle': toNumber(mean(({ zenith }) => zenith)),
    'view:azimuth': toNumber(((azimuth * 180) / Math.PI + 360) % 360),
  }
}

function assetReader(product: string | undefined, baseline: string): (image: ProductImage) => ProductAsset {
  const quantification = (kind: string) =>
    numberIn(product, `(?:L2A_)?${kind}QUANTIFICATION_VALUE`) || undefined
  const reflectance = quantification('BOA_') ?? quantification('') ?? 10_000
  const offsets = elementsIn(product, '(?:BOA|RADIO)_ADD_OFFSET')
  function offsetOf(id: number): number {
    const stated = offsets.find(({ attributes }) => attributes.includes(`band_id="${id}"`))
    if (stated) return required(toNumber(stated.content), 'radiometric offset')
    if (baseline === OWN_PROCESSING)
      return required(product ? 0 : undefined, 'product XML, which gives the offset')
    return Number(baseline) >= 4 ? -1000 : 0
  }

  return (image) => {
    const name = image.part.slice(0, 3)
    const id = BANDS.findIndex(([known]) => known === name)
    if (id >= 0) {
      const [, commonName, wavelength] = BANDS[id]!
      const calibration = { scale: 1 / reflectance, offset: offsetOf(id) / reflectance, nodata: 0 }
      return { bands: [{ name, commonName, wavelength, ...ifOriginal(image, calibration) }] }
    }
    if (name === 'TCI') {
      const bands = ['red', 'green', 'blue'].map((commonName, i) => ({
        name: `TCI_${i + 1}`,
        commonName,
        nodata: 0,
      }))
      return { visual: true, bands: bands.map((band, i) => (i === 0 ? { ...band, aliases: [name] } : band)) }
    }
    if (name === 'CLD' || name === 'SNW') return { bands: [{ name, unit: 'percent' }] }
    if (name === 'SCL') return { bands: [{ name, nodata: 0 }] }
    const calibration = { scale: 1 / (quantification(`${name}_`) ?? 1000), nodata: 0 }
    return { bands: [{ name, unit: name === 'WVP' ? 'cm' : undefined, ...ifOriginal(image, calibration) }] }
  }
}

export const sentinel2Reader: ProductReader = {
  name: 'Sentinel-2',
  identify: (href, find) => inSafe(href, find) ?? inTile(href, find),
  describe(files) {
    const { granule_metadata: tile, product_metadata: product, tileinfo_metadata: info } = files.metadata
    const tileId = textIn(tile, 'TILE_ID_2A') ?? textIn(tile, 'TILE_ID') ?? ''
    const parts = /^S2([A-Z])_.*_(L1C|L2A)_TL_.*_A(\d+)_T(\w{5})_N(\d\d\.\d\d)/.exec(tileId) ?? undefined
    const [, satellite = '', level = '', orbit, square, inTileId = ''] = required(parts, 'TILE_ID')
    const baseline = textIn(product, 'PROCESSING_BASELINE') ?? inTileId
    const uri = textIn(product, 'PRODUCT_URI') ?? parseJson(info).productName
    const sun = textIn(tile, 'Mean_Sun_Angle')
    return {
      family: `sentinel-2-${level.toLowerCase()}`,
      // The time in the product's name is the start of the whole pass.
      datetime: required(toDatetime(textIn(tile, 'SENSING_TIME')), 'SENSING_TIME'),
      footprint: dataOutline(files),
      assetOf: assetReader(product, baseline),
      properties: {
        platform: `sentinel-2${satellite.toLowerCase()}`,
        constellation: 'sentinel-2',
        instruments: ['msi'],
        'eo:cloud_cover': asCloudCover(
          numberIn(tile, 'CLOUDY_PIXEL_PERCENTAGE') ?? numberIn(product, 'Cloud_Coverage_Assessment'),
        ),
        'view:sun_azimuth': numberIn(sun, 'AZIMUTH_ANGLE'),
        'view:sun_elevation': asElevation(numberIn(sun, 'ZENITH_ANGLE')),
        ...viewAngles(tile),
        'sat:absolute_orbit': toNumber(orbit),
        'sat:relative_orbit':
          numberIn(product, 'SENSING_ORBIT_NUMBER') ?? toNumber(/_R(\d{3})_/.exec(String(uri))?.[1]),
        'sat:orbit_state': textIn(product, 'SENSING_ORBIT_DIRECTION')?.toLowerCase(),
        'grid:code': `MGRS-${square}`,
        's2:processing_baseline': baseline,
        's2:product_uri': typeof uri === 'string' ? uri : undefined,
      },
    }
  },
}
