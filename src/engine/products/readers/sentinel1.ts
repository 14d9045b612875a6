// Sentinel-1 backscatter with radiometric terrain correction, from NASA's OPERA project and from ASF's HyP3.
import { required, toDatetime } from './metadata.js'
import type { ProductReader } from './product.js'

const OPERA =
  /OPERA_L2_RTC-S1_T(?<orbit>\d{3})-\d{6}-(?<mode>IW)\d_(?<time>\d{8}T\d{6})Z_\d{8}T\d{6}Z_(?<satellite>S1[A-D])_\d+_v\d+\.\d+/
/** After the polarization come the resolution, the software, and a letter each for the radiometry and the scale. */
const HYP3 =
  /(?<satellite>S1[A-D])_(?<mode>IW|EW)_(?<time>\d{8}T\d{6})_(?<polarization>[DS][HV])[PRO]_RTC\d\d_[A-Z]_(?<radiometry>[gs])(?<scale>[pda])[a-z]{4}_[\dA-F]{4}/
const IMAGES = [OPERA, HYP3].map(({ source }) => new RegExp(`^(?<path>.*/${source})_(?<part>\\w+)\\.\\w+$`))
const POLARIZATION = /^[VH][VH]$/

export const sentinel1Reader: ProductReader = {
  name: 'Sentinel-1 RTC',
  identify(href) {
    const { path, part } = IMAGES.map((pattern) => pattern.exec(href)?.groups).find(Boolean) ?? {}
    return path ? { path, part } : undefined
  },

  describe({ name, images }) {
    const {
      satellite = '',
      mode,
      time,
      orbit,
      polarization,
      radiometry = 'g',
      scale = 'p',
    } = (OPERA.exec(name) ?? HYP3.exec(name))?.groups ?? {}
    const pass = images[0].tags.get('ORBIT_PASS_DIRECTION')?.toLowerCase()
    const polarizations = images.map(({ part }) => part).filter((part) => POLARIZATION.test(part))
    const unit = { p: 'LINEAR_POWER', d: 'dB' }[scale]
    const variant = `${radiometry === 's' ? '-sigma0' : ''}${{ d: '-db', a: '-amplitude' }[scale] ?? ''}`
    return {
      family: `sentinel-1-rtc${variant}`,
      datetime: required(toDatetime(time), 'time'),
      assetOf: ({ part, bands }) => ({
        visual: part === 'rgb',
        bands: bands.length > 1 ? [] : [{ name: part, unit: POLARIZATION.test(part) ? unit : undefined }],
      }),
      properties: {
        platform: `sentinel-1${satellite.slice(2).toLowerCase()}`,
        constellation: 'sentinel-1',
        'sar:frequency_band': 'C',
        'sar:instrument_mode': mode,
        'sar:product_type': 'RTC',
        // People often download only one of the two.
        'sar:polarizations': polarizations.length > 1 ? polarizations : undefined,
        's1:polarization': polarization,
        'sat:relative_orbit': orbit && Number(orbit),
        'sat:orbit_state': pass === 'ascending' || pass === 'descending' ? pass : undefined,
      },
    }
  },
}
