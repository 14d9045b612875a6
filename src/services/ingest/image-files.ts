import type { Files } from '../../engine/files.js'
import { imageFormatOf } from '../../engine/formats/registry.js'
import type { Grid } from '../../engine/geo/grid.js'
import { footprintOf } from '../../engine/geo/reproject.js'
import { isTransient, unreadable } from '../../errors.js'
import { nodataToJson, type PlainBand } from './stac-items.js'

export type SampleFormat = 'UINT' | 'INT' | 'FLOAT'

/** What ingestion stores about an image file. */
export interface ImageFile {
  grid: Grid
  /** The width of the coarsest overview, or of the image. */
  coarsestWidth: number
  bitDepth: number
  sampleFormat: SampleFormat
  bands: PlainBand[]
  /** The names of the files beside it that change how it is read. */
  sidecars?: string[] | undefined
  /** Why it will be slow to read, and how to fix that. */
  warning?: string | undefined
}

/** Without `listed`, the names of its sidecars, the storage is asked for each that it may have. */
export async function inspectImage(files: Files, href: string, listed?: readonly string[]) {
  const info = await imageFormatOf(href).inspect(files, href, { sidecars: listed })
  const { levels, sampleType, bands, slowBecause, version, tags, sidecars, sources } = info
  const [grid] = levels
  checkCoordinates(grid, href)
  const image: ImageFile = {
    grid,
    coarsestWidth: (levels.at(-1) ?? grid).width,
    bitDepth: Math.max(8, 2 ** Math.ceil(Math.log2(sampleType.bits))),
    sampleFormat: sampleType.kind.toUpperCase() as SampleFormat,
    bands: bands.map((band) => ({ ...band, nodata: nodataToJson(band.nodata) })),
    sidecars,
    warning: slowBecause.length > 0 ? slowFileWarning(href, slowBecause) : undefined,
  }
  return { image, version, tags, sources }
}

function checkCoordinates(grid: Grid, href: string): void {
  try {
    footprintOf(grid)
  } catch (error) {
    if (isTransient(error)) throw error
    throw unreadable(
      `${href} has coordinates outside the valid range of its CRS, ${grid.crs}. Assign the right one with gdal_translate -a_srs.`,
    )
  }
}

function slowFileWarning(href: string, reasons: string[]): string {
  const name = href.slice(href.lastIndexOf('/') + 1)
  const target = `cog_${name.replace(/\.\w+$/, '')}.tif`
  const command = `gdal_translate -of COG -co COMPRESS=DEFLATE ${shellWord(name)} ${shellWord(target)}`
  return `${href} ${reasons.join(' and ')}, so it will be slow to read. Make it a COG: ${command}`
}

const shellWord = (text: string): string =>
  /^\w[\w.-]*$/.test(text) ? text : `'./${text.replaceAll("'", `'\\''`)}'`
