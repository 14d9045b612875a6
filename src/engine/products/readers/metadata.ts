// Reading values from providers' metadata. XML is searched as text: a Sentinel-2 tile has 600 kB of angles, and
// building their tree would take longer than all the rest of cataloguing.
import { messageOf, unreadable } from '../../../errors.js'
import { parseTimestamp } from '../../cql2/index.js'
import type { Fields } from '../../image/item.js'
import { isFloat } from '../../raster/samples.js'
import type { ProductBand, ProductImage } from './product.js'

const MAX_PROLOG_LENGTH = 64 * 1024
const MTL_END = /END_GROUP\s{0,9}=\s{0,9}LANDSAT_METADATA_FILE/

export interface XmlElement {
  attributes: string
  content: string
}

/** The elements with this local name. They must not be nested in each other. */
export function elementsIn(xml: string | undefined, name: string, limit = Infinity): XmlElement[] {
  const elements: XmlElement[] = []
  let open: RegExpExecArray | undefined
  for (const tag of xml?.matchAll(new RegExp(`<(/?)(?:\\w{1,20}:)?${name}(\\s[^<>]{0,500})?>`, 'g')) ?? []) {
    if (tag[1] && open)
      elements.push({
        attributes: open[2] ?? '',
        content: xml!.slice(open.index + open[0].length, tag.index),
      })
    if (elements.length >= limit) break
    open = tag[1] ? undefined : tag
  }
  return elements
}

export const textIn = (xml: string | undefined, name: string): string | undefined =>
  elementsIn(xml, name, 1)[0]?.content.trim() || undefined

export function toNumber(value: unknown): number | undefined {
  const number = typeof value === 'string' && value.trim() !== '' ? Number(value) : value
  return typeof number === 'number' && Number.isFinite(number) ? number : undefined
}

export const numberIn = (xml: string | undefined, name: string) => toNumber(textIn(xml, name))

export function parseJson(text: string | undefined): Fields {
  try {
    return text === undefined ? {} : Object(JSON.parse(text))
  } catch (error) {
    throw unreadable(`its metadata is not valid JSON (${messageOf(error)})`)
  }
}

/** A reader takes a missing field for one that the provider left out, so a file that was cut short must not reach it. */
export function checkComplete(href: string, text: string): void {
  if (/\.json$/i.test(href)) parseJson(text)
  else if (!(/\.txt$/i.test(href) ? MTL_END.test(text) : closesRoot(text)))
    throw unreadable(`${href} is empty or incomplete. Download it again`)
}

function closesRoot(text: string): boolean {
  const start = text.slice(0, MAX_PROLOG_LENGTH).replace(/<!--.*?(-->|$)/gs, '')
  const root = /<([A-Za-z][\w:.-]*)/.exec(start)?.[1]
  return root !== undefined && text.includes(`</${root}`)
}

export function required<T>(value: T | undefined, field: string): T {
  if (value === undefined) throw unreadable(`its metadata has no valid ${field}`)
  return value
}

/** To the microsecond. A time without a zone is in UTC, and one without separators, as in names, is read too. */
export function toDatetime(text: unknown): string | undefined {
  const spelled = String(text)
    .trim()
    .replace(/^(\d{4})(\d\d)(\d\d)[T_](\d\d)(\d\d)(\d\d)/, '$1-$2-$3T$4:$5:$6')
    .replace(/(\.\d{6})\d+/, '$1')
    .replace(/(T[\d:.]+)$/, '$1Z')
  return parseTimestamp(spelled) ? spelled.replace('+00:00', 'Z') : undefined
}

/** The date of a day that is given as its year and its number, such as 2024120. */
export const dateOfOrdinal = (ordinal: string): string =>
  new Date(Date.UTC(Number(ordinal.slice(0, 4)), 0, Number(ordinal.slice(4)))).toISOString().slice(0, 10)

/** Providers write -1 or 999 where they did not assess it. */
export const asCloudCover = (percent: number | undefined) =>
  percent !== undefined && percent >= 0 && percent <= 100 ? percent : undefined

/** From 0 to 360, as STAC wants it. */
export const asAzimuth = (degrees: number | undefined) => degrees && (degrees < 0 ? degrees + 360 : degrees)

export const asElevation = (zenith: number | undefined) => (zenith === undefined ? undefined : 90 - zenith)

/** Providers store integers. An image of floats was converted by someone, so their calibration does not apply to it. */
export const ifOriginal = ({ bands }: ProductImage, calibration: Omit<ProductBand, 'name'>) =>
  bands.some(({ dataType }) => isFloat(dataType)) ? {} : calibration

export const folderOf = (path: string): string => path.slice(0, path.lastIndexOf('/') + 1)
export const fileNameOf = (path: string): string => path.slice(path.lastIndexOf('/') + 1)
