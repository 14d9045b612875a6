// GMLJP2, versions 1 and 2: a RectifiedGrid places the image.
import { LRUCache } from 'lru-cache'
import { type Affine, translate } from '../../geo/affine.js'
import { isNorthFirst, parseCrs } from '../../geo/crs.js'
import { crsParser } from '../gdal-fields.js'
import type { Georeference } from '../georeference.js'
import { type Element, parseXml } from '../xml.js'
import { Damaged } from './errors.js'

/** Old versions of GDAL wrote the offset vectors in another order, and said so in this comment. */
const SWAPPED_VECTORS = 'GDAL_JP2K_ALT_OFFSETVECTOR_ORDER=TRUE'

const all = (within: Element | undefined, name: string): Element[] => [
  ...(within?.getElementsByTagNameNS('*', name) ?? []),
]

const pairIn = (element: Element | undefined): [number, number] => {
  const [first, second] = (element?.textContent ?? '').trim().split(/[\s,]+/)
  return [Number(first), Number(second)]
}

/** The 36 images of a Sentinel-2 product have three different texts, and parsing is a quarter of a scan's time. */
const parsed = new LRUCache<string, Promise<Georeference>>({
  maxSize: 256 * 1024,
  sizeCalculation: (_, text) => text.length + 1,
  memoMethod: (text) => parse(text),
})

export const parseGml = (text: string): Promise<Georeference> => parsed.memo(text)

async function parse(text: string): Promise<Georeference> {
  const root = await parseXml(text.replaceAll('\0', '').trim())
  if (!root) throw new Damaged('its GML is not well-formed XML')
  const [grid] = all(root, 'RectifiedGrid')
  const [origin] = all(all(grid, 'origin')[0], 'Point')
  const vectors = all(grid, 'offsetVector').slice(0, 2)
  if (!origin || vectors.length < 2) return {}

  const name = [origin, grid, ...all(root, 'Envelope')].map((at) => at?.getAttribute('srsName')).find(Boolean)

  // As in GDAL: a URN or URL means EPSG's axis order, unless the axes are named otherwise, as in Pléiades files.
  const axes = all(grid, 'axisName').map(({ textContent }) => textContent?.trim())
  const namedEastFirst = /^(east|long).*,(north|lat)/i.test(axes.join())
  const flipped =
    name && /^urn:.*:def:.*EPSG|\/def\/crs.*\/EPSG/i.test(name) && !namedEastFirst && hasNorthFirst(name)
  if (flipped && text.includes(SWAPPED_VECTORS)) vectors.reverse()
  const [[x, y], [a, d], [b, e]] = [origin, ...vectors].map((element) =>
    flipped ? pairIn(element).reverse() : pairIn(element),
  ) as [[number, number], [number, number], [number, number]]
  const centres: Affine = [a, b, x, d, e, y]
  // The origin is the centre of the first pixel.
  return { transform: translate(centres, -0.5, -0.5), parseCrs: crsParser(name || undefined) }
}

/** An unknown CRS is reported later, unless the item gives another. */
function hasNorthFirst(name: string): boolean {
  try {
    return isNorthFirst(parseCrs(name))
  } catch {
    return false
  }
}
