// The part of a delivery that runs in a render thread: from a provider's rasters to clipped COGs.
import { encodeImage } from '../../engine/encode/index.js'
import type { Area } from '../../engine/geo/geometry.js'
import { pixelSizeOf } from '../../engine/geo/grid.js'
import type { OpenRaster, Raster, RasterRef } from '../../engine/raster/raster.js'
import { clip, crop } from '../../engine/tools/clip.js'
import { composite, gridAround } from '../../engine/tools/composite.js'
import { blocksIn, hasData, type Image } from '../../engine/tools/image.js'
import { stack } from '../../engine/tools/stack.js'
import { unreadable } from '../../errors.js'
import type { Grants, Login } from '../../platform/storage/index.js'
import { task } from '../../platform/threads/index.js'
import { byocBandsOf, type Layer, type LayerBand, type Prepared } from './providers/provider.js'

const MAX_SAMPLES = 8e9

export type FoundLayer = Omit<Layer, 'from'> & { pieces: RasterRef[] }

export interface Conversion {
  layers: FoundLayer[]
  area: Area
  /** Where the COGs go. */
  folder: string
  /** What may be read. */
  grants: Grants
  login: Login | undefined
}

export const convertTask = task(
  'dataimport.convert',
  async ({ layers, area, folder, grants, login }: Conversion, context, { signal }): Promise<Prepared> => {
    const open = context.rasters(context.storage.signedIn(grants, login))
    const opened = await Promise.all(layers.map((layer) => openLayer(layer, open)))
    const finest = Math.min(...opened.map(({ image }) => pixelSizeOf(image.grid)[0]))
    const cut = opened.map((layer) => ({ ...layer, image: cutOut(layer.image, area, finest, layer.source) }))
    if (!(await anyData(cut.map(({ image }) => image))))
      throw unreadable('The product has no data in the area.')

    for (const { source, image } of cut) {
      const { grid, dataType, nodata, bands } = image
      const layout = { grid, dataType, nodata, bands: bands.length, bandScales: bands }
      const file = { ...layout, bandNames: bands.map(({ name }) => name), blocks: blocksUntil(image, signal) }
      // An average of classes or flags would be neither.
      const overviewResampling = dataType === 'uint8' || nodata === undefined ? 'nearest' : 'average'
      await context.storage
        .for('all')
        .write(
          `${folder}${source}.tif`,
          (sink) => encodeImage('cog', file, sink, { overviewResampling }),
          'image/tiff',
        )
    }
    return { folder, bands: cut.flatMap(byocBandsOf) }
  },
)

async function openLayer(layer: FoundLayer, open: OpenRaster) {
  const rasters = await Promise.all(layer.pieces.map(open))
  const bands = bandsOf(layer, rasters[0] as Raster)
  const grid = gridAround(rasters.map(({ levels }) => levels[0]))
  const images = rasters.map((raster) => {
    const described = bands.map(({ index, name, nodata, scale, offset }) => {
      const header = raster.bands[index]
      if (!header)
        throw unreadable(`The file for ${layer.source} has no band ${index + 1}, which would be ${name}.`)
      return {
        index,
        name,
        nodata: nodata ?? header.nodata,
        scale: scale ?? header.scale,
        offset: offset ?? header.offset,
      }
    })
    return stack([{ raster, bands: described }], grid)
  })
  return { source: layer.source, bands, image: images.length > 1 ? composite(images) : (images[0] as Image) }
}

function bandsOf({ bands, unlisted, indexesByCount }: FoundLayer, raster: Raster): LayerBand[] {
  const [first] = bands
  if (first && unlisted && raster.bands.length > 1) {
    return raster.bands.map((_, index) => ({ ...first, index, name: `${first.name}_${index + 1}` }))
  }
  return bands.map((band, i) => ({
    ...band,
    index: indexesByCount?.[raster.bands.length]?.[i] ?? band.index,
  }))
}

/**
 * Pixels that are only partly in the area are kept, and the tile's cover geometry hides the rest of them. A file
 * is only cropped if it cannot mark a pixel as empty, or if the area may fall between the centres of its pixels.
 */
function cutOut(image: Image, area: Area, finest: number, source: string): Image {
  const cropped = crop(image, area)
  const narrow = cropped && Math.min(cropped.grid.width, cropped.grid.height) <= 2
  const maskable = image.nodata !== undefined && pixelSizeOf(image.grid)[0] <= finest && !narrow
  const cut = maskable ? clip(image, area, { rim: true }) : cropped
  if (!cut) throw unreadable(`The file for ${source} lies outside the area.`)
  const { width, height } = cut.grid
  if (width * height * cut.bands.length > MAX_SAMPLES) {
    throw unreadable(
      `${source} would be ${width} by ${height} pixels; the limit is ${MAX_SAMPLES / 1e9} billion pixels × bands.`,
    )
  }
  return cut
}

async function anyData(images: Image[]): Promise<boolean> {
  for (const image of images) if (await hasData(image)) return true
  return false
}

async function* blocksUntil(image: Image, signal: AbortSignal) {
  for await (const block of blocksIn(image)) {
    signal.throwIfAborted()
    yield block
  }
}

export const importTasks = [convertTask]
