// The last steps of every raster: tile, file_format, and writing.
import { encodeImage, type ImageLayout } from '../../../engine/encode/index.js'
import { checkNitf, encodeNitf } from '../../../engine/encode/nitf.js'
import type { Grid } from '../../../engine/geo/grid.js'
import { BLOCK_SIDE, blocksIn, hasData, type Image, warp } from '../../../engine/tools/image.js'
import { Tiles, tileName } from '../../../engine/tools/tile.js'
import { messageOf } from '../../../errors.js'
import { misfit } from '../errors.js'
import { copyOf, type Output } from '../files.js'
import type { Tools } from '../tool-schemas.js'
import type { Layer } from './layers.js'

const MAX_SAMPLES = 8e9
const MAX_SIDE = 200_000
const MAX_TILES = 10_000

export interface RasterTarget {
  folder: string
  /** Where its tiles go instead. */
  tileFolder: string
  /** What the tools that follow `tile` add to a tile's name. */
  tileSuffix?: string
  time: number
  annotationsOf(layer: Layer): Output['annotations']
  /** A layer on a tile's grid, where that can be had without resampling twice. */
  redraw?(layer: Layer, grid: Grid): Image
}

const layoutOf = ({ grid, bands, dataType, nodata }: Image): ImageLayout => ({
  grid,
  dataType,
  nodata,
  bands: bands.length,
  bandNames: bands.map(({ name }) => name),
  bandScales: bands,
})

function tilesOf(grid: Grid, tile: NonNullable<Tools['tile']>): Tiles {
  const { origin_x: originX, origin_y: originY, tile_size: tileSize, conformal_x_scaling: conformal } = tile
  return new Tiles(grid, { originX, originY, tileSize, conformal, pixelSize: tile.pixel_size ?? undefined })
}

/** Refuses what the last steps could not make of this imagery. */
export function checkRaster({ image, stem }: Layer, { tile, reproject, file_format }: Tools): void {
  const tiles = tile && tilesOf(image.grid, tile)
  if (tiles && !(tiles.count <= MAX_TILES)) {
    throw misfit(
      'tools.tile',
      `${stem} would be cut into ${tiles.count} tiles, more than the limit of ${MAX_TILES}. Is pixel_size in the units of its CRS?`,
    )
  }
  const { width, height } = image.grid
  const pixels = Math.max(width * height, tile && tiles ? tiles.count * tile.tile_size ** 2 : 0)
  if (!(pixels * image.bands.length <= MAX_SAMPLES) || Math.max(width, height) > MAX_SIDE) {
    throw misfit(
      reproject?.resolution ? 'tools.reproject.resolution' : 'tools',
      `${stem} would be ${width} by ${height} pixels. The limits are ${MAX_SIDE} a side and ${MAX_SAMPLES / 1e9} billion pixels × bands.`,
    )
  }
  try {
    if (file_format?.format === 'PL_NITF')
      checkNitf(layoutOf(tiles ? { ...image, grid: tiles.at(0, 0).grid } : image))
  } catch (error) {
    throw misfit('tools.file_format.format', messageOf(error))
  }
}

export function fileNameOf({ stem, role }: Pick<Layer, 'stem' | 'role'>, { file_format }: Tools): string {
  if (!file_format || role !== 'imagery') return `${stem}.tif`
  return `${stem}_file_format.${file_format.format === 'COG' ? 'tif' : 'ntf'}`
}

/** The files of the imagery and its masks, or of each tile of them that holds data. */
export async function* rasterOutputs(
  layers: Layer[],
  tools: Tools,
  target: RasterTarget,
): AsyncGenerator<Output> {
  const [leader] = layers
  if (!tools.tile || !leader) {
    for (const layer of layers) yield outputOf(layer, target.folder, tools, target)
    return
  }
  const { redraw = (layer, grid) => warp(layer.image, grid), tileSuffix = '' } = target
  for (const tile of tilesOf(leader.image.grid, tools.tile)) {
    if (!(await hasData(redraw(leader, tile.grid)))) continue
    for (const layer of layers) {
      const name =
        tileName(tools.tile.name_template, tile) + (layer.role === 'imagery' ? '' : `_${layer.label}`)
      const part = { ...layer, image: redraw(layer, tile.grid), stem: name + tileSuffix, original: undefined }
      yield outputOf(part, target.tileFolder, tools, target)
    }
  }
}

function outputOf(layer: Layer, folder: string, tools: Tools, { time, annotationsOf }: RasterTarget): Output {
  const { image, original, role, stem } = layer
  const format = role === 'imagery' ? tools.file_format?.format : undefined
  const file = { path: folder + fileNameOf(layer, tools), annotations: annotationsOf(layer) }
  if (format === 'PL_NITF') {
    const nitf = { ...layoutOf(image), title: stem, time, blockSide: BLOCK_SIDE }
    return {
      ...file,
      media_type: 'application/vnd.nitf',
      produce: (sink) => encodeNitf(nitf, blocksIn(image), sink),
    }
  }
  if (original && !format)
    return { ...file, media_type: 'image/tiff', produce: copyOf(original.store, original.href) }
  const options = { compression: format ? 'lzw' : 'deflate' } as const
  return {
    ...file,
    media_type: 'image/tiff',
    produce: (sink) =>
      encodeImage(format ? 'cog' : 'tiff', { ...layoutOf(image), blocks: blocksIn(image) }, sink, options),
  }
}
