// The JP2 container: nested boxes that hold the metadata and the codestream.
import { unreadable } from '../../../errors.js'
import { type HeaderSource, truncated } from '../header-source.js'
import { Damaged, Unsupported } from './errors.js'

const SIGNATURE = '0000000c6a5020200d0a870a'
const RAW_CODESTREAM = 'ff4fff51'
const GEOJP2_UUID = 'b14bf8bd083d4b43a5ae8cd7d5a6ce03'
const GML_LABEL = 'gml.root-instance'
const MAX_BOXES = 4096
const MAX_DEPTH = 8
const MAX_METADATA_BYTES = 4 * 1024 * 1024

export interface Boxes {
  /** Where the first codestream lies in the file. */
  codestream: { start: number; end: number }
  /** The contents of `ihdr`, `colr` and `cdef`. */
  imageHeader: Buffer
  colour?: Buffer
  channels?: Buffer
  hasPalette?: boolean
  /** GeoJP2: a GeoTIFF of one pixel, whose tags place the image. */
  geoTiff?: Buffer
  /** GMLJP2: the root document. */
  gml?: string
  /** The metadata items that GDAL writes with WRITE_METADATA=YES. */
  gdalMetadata?: string
}

export async function readBoxes(source: HeaderSource): Promise<Boxes> {
  const { href, size } = source
  const signature = (await source.bytes(0, Math.min(12, size))).toString('hex')
  if (signature !== SIGNATURE) {
    throw unreadable(
      signature.startsWith(RAW_CODESTREAM)
        ? `${href} is a raw JPEG 2000 codestream, which has no georeferencing. Add it with gdal_translate -of COG -a_srs and -a_ullr.`
        : `${href} is not a JPEG 2000 file. If GDAL reads it, convert it with gdal_translate -of COG.`,
    )
  }

  const found: Partial<Boxes> = {}
  let count = 0
  async function visit(from: number, to: number, depth: number): Promise<void> {
    let label = ''
    // Fewer bytes than a box header are padding.
    for (let at = from; at + 8 <= to; ) {
      if (++count > MAX_BOXES) throw new Unsupported(`more than ${MAX_BOXES} boxes`)
      const { type, start, end } = await readBoxHeader(source, at, to)
      if (end > size && depth === 0) throw truncated(href, size, end)
      if (end < start || end > to) throw new Damaged(`the box at byte ${at} has an impossible length`)
      const contents = (skip = 0) => readContents(source, start + skip, end)
      const startsWith = async (prefix: string, encoding: BufferEncoding) =>
        (await source.bytes(start, Math.min(32, end - start))).toString(encoding).startsWith(prefix)

      if ((type === 'jp2h' || type === 'asoc') && depth < MAX_DEPTH) await visit(start, end, depth + 1)
      else if (type === 'jp2c') found.codestream ??= { start, end }
      else if (type === 'ihdr') found.imageHeader ??= await contents()
      else if (type === 'colr' && end - start < 16) found.colour ??= await contents()
      else if (type === 'cdef') found.channels ??= await contents()
      else if (type === 'pclr') found.hasPalette = true
      else if (type === 'lbl ') label = String(await contents())
      else if (type === 'xml ' && label.startsWith(GML_LABEL)) found.gml ??= String(await contents())
      else if (type === 'xml ' && (await startsWith('<GDALMultiDomainMetadata', 'latin1')))
        found.gdalMetadata ??= String(await contents())
      else if (type === 'uuid' && (await startsWith(GEOJP2_UUID, 'hex'))) found.geoTiff ??= await contents(16)
      at = end
    }
  }
  await visit(SIGNATURE.length / 2, size, 0)

  const { codestream, imageHeader } = found
  if (!codestream) throw new Damaged('it is truncated, as it has no codestream box')
  if (!imageHeader) throw new Damaged('it has no image header box')
  return { ...found, codestream, imageHeader }
}

async function readBoxHeader(source: HeaderSource, at: number, parentEnd: number) {
  const header = await source.bytes(at, 8)
  const [length, type] = [header.readUInt32BE(0), header.toString('latin1', 4)]
  if (length !== 1) return { type, start: at + 8, end: length === 0 ? parentEnd : at + length }
  return { type, start: at + 16, end: at + Number((await source.bytes(at + 8, 8)).readBigUInt64BE()) }
}

function readContents(source: HeaderSource, start: number, end: number): Promise<Buffer> {
  if (end - start > MAX_METADATA_BYTES)
    throw new Unsupported(`a metadata box of more than ${MAX_METADATA_BYTES / 2 ** 20} MiB`)
  return source.bytes(start, end - start)
}
