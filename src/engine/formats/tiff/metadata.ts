import type { RasterBand } from '../../raster/raster.js'
import { nodataAs } from '../../raster/stored-type.js'
import { type Directory, textOf } from './directory.js'
import type { TiffImage } from './image.js'

const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" }

const unescapeXml = (text: string): string =>
  text.replace(/&(amp|lt|gt|quot|apos);/g, (_, name) => ENTITIES[name]!)

/** Reads what GDAL keeps in its two private tags: the file's own items, and each band's description. */
export function metadataOf(tags: Directory, { bandCount, dataType, rgb, alpha }: TiffImage) {
  const nodata = nodataAs(dataType, parseNodata(textOf(tags.GdalNodata)))
  const bands = Array.from({ length: bandCount }, (): RasterBand => ({ dataType, nodata }))
  if (rgb) for (const band of bands.slice(0, 3)) band.colour = 'rgb'
  if (alpha) bands.at(-1)!.colour = 'alpha'
  const items = new Map<string, string>()
  const written = textOf(tags.DateTime)
  if (written) items.set('TIFFTAG_DATETIME', written)

  const xml = textOf(tags.GdalMetadata) ?? ''
  for (const [, attributes = '', escaped = ''] of xml.matchAll(/<Item\b([^<>]*)>([^<]*)<\/Item>/g)) {
    const attribute = (name: string) => new RegExp(`\\b${name}="([^"]*)"`).exec(attributes)?.[1]
    // GDAL escapes values twice.
    const value = unescapeXml(unescapeXml(escaped)).trim()
    const [name, sample, role] = [attribute('name'), attribute('sample'), attribute('role')]
    const band = sample === undefined ? undefined : bands[Number(sample)]
    if (name && sample === undefined) items.set(name, value)
    else if (band && role === 'description' && value) band.description = value
    else if (band && role === 'unittype' && value) band.unit = value
    else if (band && (role === 'scale' || role === 'offset') && Number.isFinite(Number.parseFloat(value))) {
      band[role] = Number.parseFloat(value)
    }
  }
  return { bands, items }
}

export function parseNodata(text: string | undefined): number | undefined {
  if (text === undefined) return undefined
  if (/nan/i.test(text)) return Number.NaN
  if (/inf/i.test(text)) return text.includes('-') ? Number.NEGATIVE_INFINITY : Number.POSITIVE_INFINITY
  const value = Number.parseFloat(text.replace(',', '.'))
  return Number.isNaN(value) ? undefined : value
}
