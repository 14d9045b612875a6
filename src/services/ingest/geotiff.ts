import type { Files } from '../../engine/files.js'
import type { Grid } from '../../engine/geo/grid.js'
import { footprintOf } from '../../engine/geo/reproject.js'
import { readTiffHeader, type TiffHeader } from '../../engine/raster/tiff/header.js'
import { rowBytesOf } from '../../engine/raster/tiff/image.js'
import { isTransient, unreadable } from '../../errors.js'
import { type PlainBand, spellNodata } from './describe.js'

export const TIFF_EXTENSION = /\.(tiff?|gtiff?|geotiff?|cog)$/i

/** Up to these sizes, the layout of a file makes little difference. */
const MAX_STRIP_SIDE = 512
const MAX_TOP_LEVEL_SIDE = 1024
const MAX_BLOCK_BYTES = 64 * 1024 * 1024

export type SampleFormat = 'UINT' | 'INT' | 'FLOAT'

/** What ingestion keeps of a GeoTIFF's header. */
export interface GeoTiff {
  grid: Grid
  /** The width of the coarsest overview, or of the image. */
  coarsestWidth: number
  bitDepth: number
  sampleFormat: SampleFormat
  bands: PlainBand[]
  /** Why it will be slow to read, and the cure. */
  warning?: string | undefined
}

export async function inspectGeoTiff(
  files: Files,
  href: string,
): Promise<{ tiff: GeoTiff; header: TiffHeader }> {
  const header = await readTiffHeader(files.open(href))
  const [{ grid, image }] = header.levels
  checkOnEarth(grid, href)
  const tiff: GeoTiff = {
    grid,
    coarsestWidth: header.levels.at(-1)?.grid.width ?? grid.width,
    bitDepth: Math.max(8, 2 ** Math.ceil(Math.log2(image.stored.bits))),
    sampleFormat: image.stored.kind.toUpperCase() as SampleFormat,
    bands: header.bands.map((band) => ({ ...band, nodata: spellNodata(band.nodata) })),
    warning: warningFor(header, href),
  }
  return { tiff, header }
}

function checkOnEarth(grid: Grid, href: string): void {
  try {
    footprintOf(grid)
  } catch (error) {
    if (isTransient(error)) throw error
    throw unreadable(
      `${href} lies nowhere on the Earth in its CRS, ${grid.crs}. Assign the right one with gdal_translate -a_srs.`,
    )
  }
}

function warningFor({ levels }: TiffHeader, href: string): string | undefined {
  const [{ image }] = levels
  const top = levels.at(-1)?.image ?? image
  const faults = [
    !image.tiled && Math.max(image.width, image.height) > MAX_STRIP_SIDE && 'is stored in strips',
    rowBytesOf(image) * image.chunkHeight > MAX_BLOCK_BYTES && 'has very large blocks',
    Math.max(top.width, top.height) > Math.max(MAX_TOP_LEVEL_SIDE, top.tiled ? top.chunkWidth : 0) &&
      `has ${levels.length > 1 ? 'too few' : 'no'} overviews`,
  ].filter(Boolean)
  if (faults.length === 0) return undefined
  const name = href.slice(href.lastIndexOf('/') + 1)
  const command = `gdal_translate -of COG -co COMPRESS=DEFLATE ${shellWord(name)} ${shellWord(`cog_${name}`)}`
  return `${href} ${faults.join(' and ')}, so it will be slow to read. Make it a COG: ${command}`
}

const shellWord = (text: string): string =>
  /^\w[\w.-]*$/.test(text) ? text : `'./${text.replaceAll("'", `'\\''`)}'`
