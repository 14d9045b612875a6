// The quarter quadrangles of the United States' National Agriculture Imagery Program.
import { required, toDatetime } from './metadata.js'
import type { ProductReader } from './product.js'

/** The kind of image, quadrangle, quarter, UTM zone, resolution and day. More may follow, such as a processing day. */
const IMAGE = /^(.*\/[mnc]_\d{7}_[ns][ew]_\d\d?_(?:\d{1,3}|h|\.\d)_\d{8}(?:_\w+)?)\.\w+$/

/** By the name's first letter: multispectral, natural colour or colour infrared. */
const BANDS: Record<string, string[]> = {
  m: ['red', 'green', 'blue', 'nir'],
  n: ['red', 'green', 'blue'],
  c: ['nir', 'red', 'green'],
}

export const naipReader: ProductReader = {
  name: 'NAIP',
  identify(href) {
    const [, path] = IMAGE.exec(href) ?? []
    return path ? { path, part: 'data' } : undefined
  },

  describe({ name, images: [{ bands }] }) {
    // An image of fewer bands was computed from the original, as an NDVI is.
    const colours = bands.length < 3 ? [] : (BANDS[name.charAt(0)] ?? [])
    return {
      family: colours.length > 0 ? 'naip' : 'naip-derived',
      datetime: required(toDatetime(`${name.split('_')[5]}T000000`), 'day'),
      assetOf: () => ({ bands: colours.map((colour) => ({ name: colour, commonName: colour })) }),
      properties: { mission: 'naip' },
    }
  },
}
