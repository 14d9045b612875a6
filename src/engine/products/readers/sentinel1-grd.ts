// Sentinel-1 ground range detected products: ESA's SAFE folders, their COG variant, and the layout of the AWS bucket.
import { calibrationKey, GRD_FILE } from '../sentinel1.js'
import {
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
import type { ProductReader } from './product.js'

const PRODUCT_NAME =
  /S1(?<unit>[A-Z])_(?<beam>IW|EW|S[1-6])_GRD(?<resolution>[FHM])_1[SA](?<polarization>[SDHV][HV])_(?<start>\d{8}T\d{6})_(?<stop>\d{8}T\d{6})_(?<orbit>\d{6})_(?<take>[\dA-F]{6})/
const IMAGE_NAME =
  /^S1(?<unit>[A-Z])-(?<beam>\w\w)-GRD-..-(?<start>\w{15})-(?<stop>\w{15})-(?<orbit>\d{6})-(?<take>\w{6})/
const POLARIZATIONS: Record<string, string[]> = { DV: ['VV', 'VH'], DH: ['HH', 'HV'], SV: ['VV'], SH: ['HH'] }
const RESOLUTIONS: Record<string, string> = { F: 'FULL', H: 'HIGH', M: 'MEDIUM' }
/** By mode and resolution, from ESA's product definition: the pixel spacing in metres, and the equivalent number of looks. */
const SAMPLING: Record<string, [spacing: number, looks: number]> = {
  SMF: [3.5, 3.7],
  SMH: [10, 29.7],
  SMM: [40, 398.4],
  IWH: [10, 4.4],
  IWM: [40, 81.8],
  EWH: [25, 2.7],
  EWM: [40, 10.7],
}

export const sentinel1GrdReader: ProductReader = {
  name: 'Sentinel-1 GRD',
  identify(href, find) {
    const polarization = GRD_FILE.exec(href)?.slice(1).find(Boolean)
    if (!polarization) return undefined
    const [folder, file, part] = [folderOf(href), fileNameOf(href), polarization.toUpperCase()]
    // Without its folders, an image is known by its name up to the number that differs between polarizations.
    if (!folder.endsWith('/measurement/'))
      return { path: folder + file.replace(/-[vh]{2}(-.*)-\d{3}(-cog)?\.\w+$/i, '$1'), part }
    const root = folderOf(folder.slice(0, -1))
    const exactly = (name: string) => find(root + name).find((path) => path === root + name)
    const tables = find(`${root}annotation/calibration/calibration-`)
    const ownTable = new RegExp(`-${polarization}(-[^/]*)?\\.xml$`, 'i')
    return {
      path: root.slice(0, -1).replace(/\.SAFE$/i, ''),
      part,
      metadata: {
        'safe-manifest': exactly('manifest.safe'),
        'product-info': exactly('productInfo.json'),
        [calibrationKey(part)]: tables.find((path) => ownTable.test(fileNameOf(path))),
      },
    }
  },

  describe({ name, images, metadata }) {
    const manifest = metadata['safe-manifest']
    const info = parseJson(metadata['product-info'])
    // A folder may have been renamed. The manifest names the product's report, and so the product.
    const named = {
      ...IMAGE_NAME.exec(fileNameOf(images[0].href).toUpperCase())?.groups,
      ...PRODUCT_NAME.exec(`${info.id} ${name} ${images[0].href} ${manifest}`)?.groups,
    }
    const period = textIn(manifest, 'acquisitionPeriod')
    const start = toDatetime(textIn(period, 'startTime') ?? info.startTime ?? named.start)
    const stop = toDatetime(textIn(period, 'stopTime') ?? info.stopTime ?? named.stop)
    const unit = textIn(textIn(manifest, 'platform'), 'number') ?? named.unit
    const mode = textIn(manifest, 'mode') ?? named.beam?.replace(/S\d/, 'SM')
    const listed = elementsIn(manifest, 'transmitterReceiverPolarisation').map(({ content }) =>
      content.trim(),
    )
    const pass = textIn(manifest, 'pass')?.toLowerCase()
    const [spacing, looks] = SAMPLING[`${mode}${named.resolution}`] ?? []
    return {
      family: 'sentinel-1-grd',
      datetime: required(start, 'start time'),
      assetOf: (image) => ({
        bands: [
          {
            name: image.part,
            aliases: [image.part.toLowerCase()],
            ...ifOriginal(image, { nodata: 0, unit: 'DN' }),
          },
        ],
      }),
      properties: {
        start_datetime: stop && start,
        end_datetime: stop,
        platform: unit && `sentinel-1${unit.toLowerCase()}`,
        constellation: 'sentinel-1',
        instruments: ['c-sar'],
        'sar:frequency_band': 'C',
        'sar:center_frequency': 5.405,
        'sar:observation_direction': 'right',
        'sar:instrument_mode': mode,
        'sar:product_type': 'GRD',
        'sar:polarizations':
          listed.length > 0
            ? listed
            : (POLARIZATIONS[named.polarization ?? ''] ?? images.map(({ part }) => part)),
        'sar:pixel_spacing_range': spacing,
        'sar:pixel_spacing_azimuth': spacing,
        'sar:looks_equivalent_number': looks,
        'sat:absolute_orbit': numberIn(manifest, 'orbitNumber') ?? toNumber(named.orbit),
        'sat:relative_orbit': numberIn(manifest, 'relativeOrbitNumber'),
        'sat:orbit_state': pass === 'ascending' || pass === 'descending' ? pass : undefined,
        's1:polarization': named.polarization,
        's1:resolution': RESOLUTIONS[named.resolution ?? ''],
        's1:timeliness': textIn(manifest, 'productTimelinessCategory'),
      },
    }
  },
}
