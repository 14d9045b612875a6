// GDAL, QGIS and ArcGIS write what a format has no place for to FILE.aux.xml.
import { unreadable } from '../../../errors.js'
import type { RasterBand } from '../../raster/raster.js'
import { nodataAs } from '../../raster/stored-type.js'
import { bandFields, damaged, georeferenceFields, metadataItems } from '../gdal-fields.js'
import type { Georeference } from '../georeference.js'
import { childOf, childrenOf, fieldOf, isNamed, parseXml } from '../xml.js'

export const MAX_AUX_BYTES = 64 * 2 ** 20
const MAX_PARSED_LENGTH = 4 * 2 ** 20
/** These can make up nearly all of a file, and we do not use them. */
const BULKY_ELEMENTS = ['GDALRasterAttributeTable', 'Histograms']

export interface AuxXml {
  georeference: Georeference
  /** The image's bands, with what the file says in place of their own fields. */
  bands: RasterBand[]
  tags: Map<string, string>
}

export async function parseAuxXml(href: string, text: string, own: readonly RasterBand[]): Promise<AuxXml> {
  // As in GDAL, an empty file or one of another kind says nothing. A damaged one may have said something.
  const needed = /<PAMDataset/i.test(text) ? BULKY_ELEMENTS.reduce(withoutElements, text) : '<PAMDataset/>'
  if (needed.length > MAX_PARSED_LENGTH) {
    const limit = `${MAX_PARSED_LENGTH / 2 ** 20} MiB`
    throw unreadable(
      `${href} has more than the limit of ${limit} besides its histograms and attribute tables.`,
    )
  }
  const root = await parseXml(needed)
  if (!root) throw damaged(href, 'it is not well-formed XML')
  if (!isNamed(root, 'PAMDataset')) throw damaged(href, 'its root element is not PAMDataset')

  const bands = [...own]
  for (const element of childrenOf(root, 'PAMRasterBand')) {
    const index = Number(fieldOf(element, 'band')) - 1
    const band = bands[index]
    if (!band) continue
    const stated = bandFields(href, element)
    if ('nodata' in stated) stated.nodata = nodataAs(band.dataType, stated.nodata)
    const isRenamed = band.description && stated.description && band.description !== stated.description
    bands[index] = { ...band, ...stated, ...(isRenamed && { ownDescription: band.description }) }
  }
  const esri = childrenOf(root, 'Metadata').find((list) => fieldOf(list, 'domain') === 'xml:ESRI')
  const esriCrs = fieldOf(childOf(childOf(esri, 'GeodataXform'), 'SpatialReference'), 'WKT')
  return { georeference: georeferenceFields(href, root, esriCrs), bands, tags: metadataItems(root) }
}

function withoutElements(text: string, name: string): string {
  let kept = ''
  let from = 0
  for (;;) {
    const start = text.indexOf(`<${name}`, from)
    const end = start < 0 ? -1 : text.indexOf(`</${name}>`, start)
    if (end < 0) return kept + text.slice(from)
    // An empty element has no end tag of its own. The rest is then left to the parser.
    if (text[text.indexOf('>', start) - 1] === '/') return kept + text.slice(from)
    kept += text.slice(from, start)
    from = end + name.length + 3
  }
}
