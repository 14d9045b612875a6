import { DOMParser } from '@xmldom/xmldom'
import sharp from 'sharp'
import { box } from './imagery.js'

/** An image's pixels, each as [red, green, blue, alpha]. */
export async function pixelsOf(reply) {
  if (reply.status !== 200) throw new Error(reply.text)
  const data = await sharp(reply.bytes).toColourspace('srgb').ensureAlpha().raw().toBuffer()
  return Array.from({ length: data.length / 4 }, (_, i) => [...data.subarray(4 * i, 4 * i + 4)])
}

export const xmlOf = (reply) =>
  new DOMParser({
    onError(_level, message) {
      throw new Error(message)
    },
  }).parseFromString(reply.text, 'text/xml')

export const textsOf = (reply, name) =>
  [...xmlOf(reply).getElementsByTagName(name)].map((node) => node.textContent)

/** A GetMap of the two top left pixels of the test scenes. */
export const getMap = (instance, layers, more = {}) =>
  `/ogc/wms/${instance}?${new URLSearchParams({
    ...{ SERVICE: 'WMS', REQUEST: 'GetMap', LAYERS: layers, CRS: 'EPSG:32633' },
    ...{ BBOX: box(2).join(), WIDTH: '2', HEIGHT: '1', ...more },
  })}`

/** Shows the band `a` as it is, in grey. */
export const GREY = 'return [a / 255, a / 255, a / 255, dataMask]'
export const grey = (value) => [value, value, value, 255]
export const CLEAR = [0, 0, 0, 0]
