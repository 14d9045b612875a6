// Orthorectified PlanetScope scenes, alone or as an order delivers them.
import type { Fields } from '../../image/item.js'
import {
  asCloudCover,
  elementsIn,
  ifOriginal,
  numberIn,
  parseJson,
  required,
  textIn,
  toDatetime,
  toNumber,
} from './metadata.js'
import type { ProductAsset, ProductBand, ProductImage, ProductReader } from './product.js'

/** An order adds the names of its tools. After `bandmath` the bands are no longer known, so it is not among these. */
const IMAGE =
  /^(.*\/\d{8}_\d{6}(?:_\d\d?)?_[\da-f]{4})_3B_((?:Analytic(?:MS)?(?:_SR|_DN_udm)?|Visual|udm2?)(?:_(?:8b|clip|harmonized|toar|reproject|coreg|file_format))*)\.\w+$/i

/** Each band's name and its common name, by the number of bands. */
const SPECTRAL: Record<number, string[]> = {
  4: ['blue', 'green', 'red', 'nir'],
  8: ['coastal_blue coastal', 'blue', 'green_i -', 'green', 'yellow', 'red', 'rededge', 'nir'],
}
const UDM2 = ['clear', 'snow', 'shadow', 'haze_light', 'haze_heavy', 'cloud', 'confidence', 'udm1']

const isAnalytic = ({ part, bands }: ProductImage) =>
  /^analytic/i.test(part) && !/udm/i.test(part) && bands.length in SPECTRAL
const isSurface = ({ part }: ProductImage) => /_SR/i.test(part)

/** Reflectance at the surface or at the top of the atmosphere. Without the XML, the latter can only be radiance. */
function calibrationOf(
  image: ProductImage,
  number: number,
  xml: string | undefined,
): Omit<ProductBand, 'name'> {
  if (isSurface(image) || /toar/i.test(image.part)) return { scale: 0.0001, nodata: 0 }
  const bands = elementsIn(xml, 'bandSpecificMetadata').map(({ content }) => content)
  // The XML of an image with other bands gives the same numbers to other colours.
  const band =
    bands.length === image.bands.length
      ? bands.find((one) => numberIn(one, 'bandNumber') === number)
      : undefined
  const coefficient = numberIn(band, 'reflectanceCoefficient')
  return coefficient ? { scale: coefficient, nodata: 0 } : { scale: 0.01, unit: 'W/(m2 sr um)', nodata: 0 }
}

function assetOf(image: ProductImage, main: ProductImage | undefined, xml: string | undefined): ProductAsset {
  if (/udm2/i.test(image.part)) return { bands: UDM2.map((name) => ({ name })) }
  if (/udm/i.test(image.part)) return { bands: [{ name: 'udm' }] }
  if (/visual/i.test(image.part))
    return {
      visual: true,
      bands: ['red', 'green', 'blue'].map((colour) => ({ name: `visual_${colour}`, commonName: colour })),
    }
  const bands = (SPECTRAL[image.bands.length] ?? []).map((names, i): ProductBand => {
    const [name = '', commonName = name] = names.split(' ')
    const calibration = ifOriginal(image, calibrationOf(image, i + 1, xml))
    if (image !== main) return { name: `${image.part}_${name}`, ...calibration }
    return commonName === '-'
      ? { name, wavelength: 0.531, ...calibration }
      : { name, commonName, ...calibration }
  })
  return { bands }
}

export const planetScopeReader: ProductReader = {
  name: 'PlanetScope',
  identify(href, find) {
    const [, path, part] = IMAGE.exec(href) ?? []
    if (!path) return undefined
    const own = find(`${path}_`)
    const json = own.find((file) => file === `${path}_metadata.json`)
    return {
      path,
      part,
      metadata: { metadata: json, xml: own.findLast((file) => /_metadata\w*\.xml$/.test(file)) },
    }
  },

  describe({ name, images, metadata: { metadata: json, xml } }) {
    const stated: Fields = Object(parseJson(json).properties)
    const number = (field: string, element: string) => toNumber(stated[field]) ?? numberIn(xml, element)
    const analytic = images.filter(isAnalytic)
    const main = analytic.find(isSurface) ?? analytic[0]
    const inRadiance = main && calibrationOf(main, 1, xml).unit !== undefined
    const share = toNumber(stated.cloud_cover)
    const viewAngle = number('view_angle', 'spaceCraftViewAngle')
    const time = stated.acquired ?? textIn(xml, 'acquisitionDateTime') ?? name.slice(0, 15)
    return {
      family: `planetscope-${!main ? 'visual' : isSurface(main) ? 'sr' : inRadiance ? 'radiance' : 'toa'}`,
      datetime: required(toDatetime(time), 'acquisition time'),
      assetOf: (image) => assetOf(image, main, xml),
      properties: {
        platform: name.slice(-4),
        constellation: 'planetscope',
        instruments: typeof stated.instrument === 'string' ? [stated.instrument] : undefined,
        'eo:cloud_cover': asCloudCover(
          toNumber(stated.cloud_percent) ??
            (share === undefined ? numberIn(xml, 'cloudCoverPercentage') : 100 * share),
        ),
        'view:sun_azimuth': number('sun_azimuth', 'illuminationAzimuthAngle'),
        'view:sun_elevation': number('sun_elevation', 'illuminationElevationAngle'),
        'view:azimuth': number('satellite_azimuth', 'azimuthAngle'),
        'view:off_nadir': viewAngle && Math.abs(viewAngle),
      },
    }
  },
}
