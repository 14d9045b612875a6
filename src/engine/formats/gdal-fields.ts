// The fields that GDAL writes alike in `.aux.xml` and VRT files.
import { unreadable } from '../../errors.js'
import type { Affine } from '../geo/affine.js'
import { parseCrs } from '../geo/crs.js'
import type { RasterBand } from '../raster/raster.js'
import type { Georeference } from './georeference.js'
import { childOf, childrenOf, type Element, fieldOf, ownText } from './xml.js'

const DECIMAL = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i
const MAX_NUMBER_LENGTH = 400
const COLOURS: Record<string, RasterBand['colour']> = {
  red: 'rgb',
  green: 'rgb',
  blue: 'rgb',
  alpha: 'alpha',
}

export const damaged = (href: string, reason: string) =>
  unreadable(`${href} is damaged: ${reason}. Write it again.`)

export const quoted = (text: string): string => JSON.stringify(text.slice(0, 200))

/** Programs in some countries write a decimal comma. */
export function parseNumber(href: string, name: string, text: string): number {
  const spelled = text.trim().replace(',', '.')
  const value = spelled.length < MAX_NUMBER_LENGTH && DECIMAL.test(spelled) ? Number(spelled) : Number.NaN
  if (Number.isNaN(value)) throw damaged(href, `its ${name} is ${quoted(text)}, which is not a number`)
  // The largest double, printed with too few digits, rounds past itself.
  return Math.min(Math.max(value, -Number.MAX_VALUE), Number.MAX_VALUE)
}

export function numberField(href: string, element: Element | undefined, name: string): number | undefined {
  const text = fieldOf(element, name)
  return text === undefined ? undefined : parseNumber(href, name, text)
}

export function nodataField(href: string, element: Element, name: string): number | undefined {
  const exact = fieldOf(childOf(element, name), 'le_hex_equiv') ?? ''
  if (/^[\da-f]{16}$/i.test(exact)) return Buffer.from(exact, 'hex').readDoubleLE()
  const text = fieldOf(element, name) ?? ''
  if (/^[+-]?(nan|1\.#(QNAN|IND))/i.test(text)) return Number.NaN
  if (/^[+-]?(1\.#)?inf/i.test(text)) return text.startsWith('-') ? -Infinity : Infinity
  return /^none$/i.test(text) ? undefined : numberField(href, element, name)
}

/** Has only the fields that the element states. */
export function bandFields(href: string, band: Element): Omit<RasterBand, 'dataType'> {
  const [scale, offset] = [numberField(href, band, 'Scale'), numberField(href, band, 'Offset')]
  const stated = {
    nodata: nodataField(href, band, 'NoDataValue'),
    description: fieldOf(band, 'Description'),
    unit: fieldOf(band, 'UnitType'),
    // As in GDAL, either of them replaces both.
    ...((scale ?? offset) !== undefined && { scale: scale ?? 1, offset: offset ?? 0 }),
  }
  const colour = colourNameOf(band)
  return {
    ...Object.fromEntries(Object.entries(stated).filter(([, value]) => value !== undefined)),
    ...(colour &&
      colour !== 'undefined' && { colour: Object.hasOwn(COLOURS, colour) ? COLOURS[colour] : undefined }),
  }
}

export const colourNameOf = (band: Element): string | undefined => fieldOf(band, 'ColorInterp')?.toLowerCase()

export function metadataItems(element: Element, domain = ''): Map<string, string> {
  const lists = childrenOf(element, 'Metadata').filter((list) => (fieldOf(list, 'domain') ?? '') === domain)
  const items = lists.flatMap((list) => childrenOf(list, 'MDI'))
  return new Map(items.map((item) => [fieldOf(item, 'key') ?? '', ownText(item) ?? '']))
}

/** `otherCrs` is used if the dataset has no SRS. */
export function georeferenceFields(href: string, dataset: Element, otherCrs?: string): Georeference {
  const crs = fieldOf(dataset, 'SRS') ?? otherCrs
  const transform = fieldOf(dataset, 'GeoTransform')
  return {
    transform: transform === undefined ? undefined : parseGeoTransform(href, transform),
    parseCrs: crsParser(crs),
    hasControlPoints: Boolean(childOf(dataset, 'GCPList')),
  }
}

/** A function of its own, so that what is cached keeps no document in memory. */
export const crsParser = (text: string | undefined): Georeference['parseCrs'] =>
  text === undefined ? undefined : () => parseCrs(text)

function parseGeoTransform(href: string, text: string): Affine {
  const numbers = text.split(',', 7).map((part) => parseNumber(href, 'GeoTransform', part))
  if (numbers.length !== 6) throw damaged(href, 'its GeoTransform does not have six numbers')
  const [c, a, b, f, d, e] = numbers as unknown as Affine
  return [a, b, c, d, e, f]
}
