// What the raster tools take and give. A tool only wraps its input, so pixels flow when the last image is read.
import { blocksOf, type Grid, type Window, wholeOf } from '../geo/grid.js'
import type { Block } from '../raster/blocks.js'
import type { Plane, Raster } from '../raster/raster.js'
import { allocate, type DataType, isFloat, rangeOf, type Samples } from '../raster/samples.js'
import { type WantedBand, Warper, type WarpOptions } from '../raster/warp.js'

export const BLOCK_SIDE = 512

export interface ImageBand {
  name?: string | undefined
  scale?: number | undefined
  offset?: number | undefined
  /** What a pixel that a tool leaves empty holds. */
  fill: number
}

export interface Image {
  grid: Grid
  dataType: DataType
  nodata: number | undefined
  bands: readonly ImageBand[]
  /** A plane for each band, masked wherever it has no data. They may be shared: do not write to them. */
  read(window: Window): Promise<Plane[]>
}

export const windowsOf = (grid: Grid): Iterable<Window> => blocksOf(wholeOf(grid), BLOCK_SIDE, BLOCK_SIDE)

export function emptyPlane(
  { dataType }: Pick<Image, 'dataType'>,
  { fill }: ImageBand,
  window: Window,
): Plane {
  const length = window.width * window.height
  return { values: allocate(dataType, length).fill(fill), mask: new Uint8Array(length) }
}

/** A plane in the image's type: rounded, held to its range, and filled where it is masked. */
export function settle(
  { values, mask }: Plane,
  image: Pick<Image, 'dataType' | 'nodata'>,
  fill: number,
): Plane {
  const computed = values instanceof Float32Array || values instanceof Float64Array
  const stored = allocate(image.dataType, values.length)
  if (computed && !isFloat(image.dataType)) round(values, stored, image)
  else stored.set(values)
  if (!mask) return { values: stored }
  for (let i = 0; i < mask.length; i++) if (mask[i] === 0) stored[i] = fill
  return { values: stored, mask }
}

function round(
  from: Samples,
  to: Samples,
  { dataType, nodata = Number.NaN }: Pick<Image, 'dataType' | 'nodata'>,
) {
  const [min, max] = rangeOf(dataType)
  // Data that lands on the no-data value would vanish, so it takes the next one, as in GDAL.
  const beside = nodata === min ? min + 1 : nodata - 1
  for (let i = 0; i < from.length; i++) {
    const value = from[i]!
    const rounded = value < min ? min : value > max ? max : Math.floor(value + 0.5)
    to[i] = rounded === nodata ? beside : rounded
  }
}

export function warp(image: Image, grid: Grid, options: WarpOptions = {}): Image {
  const raster: Raster = {
    href: '',
    bands: image.bands.map(() => ({ dataType: image.dataType })),
    levels: [image.grid],
    read: (_level, window) => image.read(window),
    bytesToRead: async () => 0,
  }
  const view = new Warper(grid).view(raster, options)
  const all = image.bands.map((_, index): WantedBand => ({ index }))
  return {
    ...image,
    grid,
    async read(window) {
      const planes = await view.read(window, all)
      return image.bands.map((band, b) =>
        planes ? settle(planes[b]!, image, band.fill) : emptyPlane(image, band, window),
      )
    },
  }
}

/** Stops at the first pixel with data. */
export async function hasData(image: Image): Promise<boolean> {
  for (const window of windowsOf(image.grid)) {
    if ((await image.read(window)).some(({ mask }) => !mask || mask.includes(1))) return true
  }
  return false
}

/** For an encoder. The next block is fetched while this one is written. */
export async function* blocksIn(image: Image): AsyncGenerator<Block> {
  let previous: Promise<Block> | undefined
  for (const window of windowsOf(image.grid)) {
    const block = image
      .read(window)
      .then((planes) => ({ window, samples: interleave(planes, image.dataType) }))
    // A failure is reported when its turn comes.
    block.catch(() => {})
    if (previous) yield previous
    previous = block
  }
  yield previous!
}

function interleave(planes: Plane[], dataType: DataType): Samples {
  const bands = planes.length
  if (bands === 1) return planes[0]!.values
  const samples = allocate(dataType, bands * planes[0]!.values.length)
  for (const [band, { values }] of planes.entries()) {
    for (let i = 0, to = band; i < values.length; i++, to += bands) samples[to] = values[i]!
  }
  return samples
}
