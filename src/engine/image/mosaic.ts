// Decides which of several overlapping images each pixel comes from.
import { apply, invert } from '../geo/affine.js'
import { bboxOfPoints } from '../geo/geometry.js'
import { type Grid, outlineOf, subgrid, type Window } from '../geo/grid.js'
import { Warper } from '../raster/warp/warper.js'
import { applyConversion, sameConversion, withCommonCalibration } from './calibrate.js'
import { commonDataType, commonNodata, type Image, type ImagePlane, pixelMask } from './image.js'
import type { Item } from './item.js'
import { isEmpty, type Mask, maskAnd, maskAndNot, maskOr, pixelsOf } from './masks.js'
import { ItemOutline } from './outline.js'
import { warp } from './reproject.js'

/** Once the top layer has left gaps, the headers of this many more are fetched in advance. */
const PREFETCHED = 4

/** With `fill`, a layer takes the pixels where it has data. With `cover`, it takes all pixels inside its outline. */
export type MosaicRule = 'cover' | 'fill'

export interface MosaicLayer {
  outline?: ItemOutline | undefined
  /** `cover` is the mask of the outline, if that is a cover geometry. */
  read(window: Window, cover: Mask): Promise<ImagePlane[] | undefined>
  prefetch?(): void
}

export interface MosaicOptions {
  rule?: MosaicRule | undefined
  /** The pixels that are wanted. By default all. */
  inside?: Mask
  /** Where no layer has data in every band, keep the bands of the topmost layer that has some. */
  keepPartial?: boolean
  signal?: AbortSignal | undefined
}

/** Takes each pixel from the first layer that has data there in every band. Stops reading once no gap is left. */
export async function readMosaic<Layer extends MosaicLayer>(
  layers: readonly Layer[],
  window: Window,
  { rule = 'fill', inside, keepPartial = false, signal }: MosaicOptions,
) {
  const used: Layer[] = []
  const subtract = (mask: Mask, taken: Mask) => taken && maskAndNot(mask, taken)
  let planes: ImagePlane[] | undefined
  let complete: Mask
  let partial: Mask[] = []
  let gaps = inside
  let full = isEmpty(inside)
  for (const [i, layer] of layers.entries()) {
    if (full) break
    signal?.throwIfAborted()
    const isCover = layer.outline?.isCover
    const outline = isCover || rule === 'cover' ? layer.outline?.mask(window) : undefined
    // A footprint is approximate, so it does not limit the top layer.
    const bounded = isCover || i > 0
    const wanted = bounded ? maskAnd(gaps, outline) : gaps
    if (isEmpty(wanted)) continue
    if (i > 0) for (const next of layers.slice(i + 1, i + 1 + PREFETCHED)) next.prefetch?.()

    const read = await layer.read(window, isCover ? outline : undefined)
    if (!read) continue
    const given = maskAnd(wanted, pixelMask(read))
    let copied = given
    if (keepPartial) {
      const blank = planes
        ? (subtract(wanted, partial.reduce(maskOr)) ?? new Uint8Array(pixelsOf(window)))
        : wanted
      const added = read.map(({ mask }) => maskAnd(blank, mask))
      partial = planes ? added.map((mask, b) => maskOr(partial[b], mask)) : added
      copied = added.reduce(maskOr, given)
    }
    if (!isEmpty(copied)) {
      complete = planes ? maskOr(complete, given) : given
      planes = planes ? paste(planes, read, copied!, used.length > 1) : read
      used.push(layer)
    }
    gaps = subtract(gaps, rule === 'fill' ? given : bounded ? outline : maskOr(outline, given))
    full = !gaps || isEmpty(gaps)
  }
  return {
    /** Absent where no layer has data. */
    planes: planes?.map((plane, b) => ({
      ...plane,
      mask: keepPartial ? maskOr(complete, partial[b]) : complete,
    })),
    /** The layers that supplied a pixel. */
    used,
    /** Whether no further layer could have added a pixel. */
    full,
  }
}

/** Copies the pixels of `mask` into `base`, whose arrays are cloned first unless they are `writable`. */
function paste(base: ImagePlane[], layer: ImagePlane[], mask: Uint8Array, writable: boolean): ImagePlane[] {
  return base.map((under, b) => {
    const over = layer[b]!
    const alike =
      under.values.constructor === over.values.constructor &&
      sameConversion(under.conversion, over.conversion)
    const target = alike ? (writable ? under.values : under.values.slice()) : applyConversion(under)
    const source = alike ? over.values : applyConversion(over)
    for (let i = 0; i < mask.length; i++) if (mask[i] !== 0) target[i] = source[i]!
    return { values: target, conversion: alike ? under.conversion : undefined }
  })
}

/** One image on `grid` from images with the same bands, the topmost first. `item` gives an image its outline. */
export function mosaic(
  sources: readonly { image: Image; item?: Pick<Item, 'properties' | 'geometry'> }[],
  grid: Grid,
  { rule, overviews = false }: { rule?: MosaicRule | undefined; overviews?: boolean } = {},
): Image {
  const warper = new Warper(grid)
  const images = withCommonCalibration(sources.map(({ image }) => warp(image, warper, 'nearest', overviews)))
  const layers = images.map((image, i) => {
    const { item } = sources[i]!
    return { outline: item && new ItemOutline(item, grid), read: image.read.bind(image) }
  })
  const dataType = commonDataType(images.map((image) => image.dataType))
  return {
    grid,
    dataType,
    nodata: commonNodata(images, dataType),
    bands: images[0]!.bands,
    read: async (window) => (await readMosaic(layers, window, { rule, keepPartial: true })).planes,
  }
}

/** The first grid, extended by whole pixels until it contains the others, which must have its CRS. */
export function gridAround(grids: readonly Grid[]): Grid {
  const toPixels = invert(grids[0]!.transform)
  const box = bboxOfPoints(grids.flatMap(outlineOf).map(([x, y]) => apply(toPixels, x, y)))
  const [left, top] = [Math.floor(box[0] + 1e-6), Math.floor(box[1] + 1e-6)]
  const size = { width: Math.ceil(box[2] - 1e-6) - left, height: Math.ceil(box[3] - 1e-6) - top }
  return subgrid(grids[0]!, { left, top, ...size })
}
