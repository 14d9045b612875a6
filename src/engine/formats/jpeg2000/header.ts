import type { StoredFile } from '../../files.js'
import type { DataType } from '../../raster/samples.js'
import { nodataAs } from '../../raster/stored-type.js'
import type { Georeference } from '../georeference.js'
import { HeaderSource } from '../header-source.js'
import { type ImageHeader, MAX_FAST_TOP_LEVEL_SIDE, type Size } from '../image-reader.js'
import { type Directory, readDirectories, textOf } from '../tiff/directory.js'
import { georeferenceOf } from '../tiff/header.js'
import { parseNodata } from '../tiff/metadata.js'
import { type Boxes, readBoxes } from './boxes.js'
import { type Codestream, lengthOf, readCodestream, reduce } from './codestream.js'
import { Damaged, withFileName } from './errors.js'
import { parseGml } from './gml.js'

const SRGB = 16
const COLOURS = ['red', 'green', 'blue']
const OPACITY_TYPES = [1, 2]
/** Up to these sizes, the layout of a file makes little difference. */
const MAX_FAST_TILE_PIXELS = 2048 * 2048

export interface Jpeg2000Header extends ImageHeader {
  codestream: Codestream
}

export const readJpeg2000Header = (file: StoredFile): Promise<Jpeg2000Header> =>
  withFileName(file.href, 'its header', async () => {
    const source = await HeaderSource.open(file)
    const boxes = await readBoxes(source)
    const codestream = await readCodestream(source, boxes.codestream)
    const { x, y, components, coding, tileLengths } = codestream
    const [width, height] = [lengthOf(x), lengthOf(y)]
    if (boxes.imageHeader.readUInt32BE(0) !== height || boxes.imageHeader.readUInt32BE(4) !== width)
      throw new Damaged('its image header and its codestream give different sizes')

    const geoTags = boxes.geoTiff && (await readGeoTiffBox(boxes.geoTiff))
    // The lower resolutions of palette indexes are not indexes.
    const halvings = boxes.hasPalette ? 0 : Math.min(...coding.components.map((one) => one.levels))
    const sizes = Array.from({ length: halvings + 1 }, (_, level) => ({
      width: lengthOf(reduce(x, level)),
      height: lengthOf(reduce(y, level)),
    })).filter((size) => size.width > 0 && size.height > 0) as [Size, ...Size[]]

    const kind = components[0]!.signed ? 'int' : 'uint'
    const bits = Math.max(...components.map((component) => component.bits))
    const dataType: DataType = `${kind}${bits <= 8 ? 8 : 16}`
    const nodata = nodataAs(dataType, parseNodata(textOf(geoTags?.GdalNodata)))
    const names = channelNames(boxes, components.length)
    const items = boxes.gdalMetadata?.matchAll(/<MDI key="([^"]*)">([^<]*)</g) ?? []
    return {
      version: source.version,
      sizes,
      georeference: await chooseGeoreference(geoTags, boxes.gml),
      bands: names.map((description) => ({
        dataType,
        nodata,
        description,
        ...(description && { colour: description === 'alpha' ? 'alpha' : 'rgb' }),
      })),
      sampleType: { kind, bits },
      tags: new Map([...items].map(([, name = '', value = '']) => [name, value])),
      slowBecause: findSlowLayout(codestream, sizes),
      codestream,
      byteLength: tileLengths.reduce((sum, { length }) => sum + length, 4096 + 512 * components.length),
    }
  })

async function readGeoTiffBox(bytes: Uint8Array): Promise<Directory> {
  const read = async (offset: number, length: number) => ({
    bytes: bytes.subarray(offset, offset + length),
    size: bytes.length,
    version: '',
  })
  try {
    return (await readDirectories(await HeaderSource.open({ href: '', read }))).first
  } catch {
    throw new Damaged('its GeoJP2 box is not a valid TIFF')
  }
}

/** GeoJP2 has priority, as in GDAL. */
async function chooseGeoreference(
  geoTags: Directory | undefined,
  gml: string | undefined,
): Promise<Georeference> {
  const fromTiff = geoTags ? georeferenceOf(geoTags) : {}
  return fromTiff.transform || !gml ? fromTiff : { ...fromTiff, ...(await parseGml(gml)) }
}

/** The colour of each component, or "alpha". As in GDAL, the components keep their stored order. */
function channelNames({ colour, channels }: Boxes, count: number): (string | undefined)[] {
  const isRgb = count >= 3 && colour?.[0] === 1 && colour.readUInt32BE(3) === SRGB
  const names = Array.from({ length: count }, (_, i) => (isRgb && !channels ? COLOURS[i] : undefined))
  for (let at = 2; channels && at + 6 <= channels.length; at += 6) {
    const [index, type, association] = [0, 2, 4].map((field) => channels.readUInt16BE(at + field))
    if (index! >= count) continue
    if (OPACITY_TYPES.includes(type!)) names[index!] = 'alpha'
    else if (isRgb && type === 0) names[index!] = COLOURS[association! - 1]
  }
  return names
}

function findSlowLayout({ x, y }: Codestream, levels: Size[]): string[] {
  const [width, height] = [Math.min(x.tileSize, lengthOf(x)), Math.min(y.tileSize, lengthOf(y))]
  const top = levels.at(-1)!
  return [
    width * height > MAX_FAST_TILE_PIXELS && `is decoded in tiles of ${width} × ${height} pixels`,
    Math.max(top.width, top.height) > MAX_FAST_TOP_LEVEL_SIDE && 'has too few resolution levels',
  ].filter((reason) => reason !== false)
}
