import { projection, WGS84 } from '../geo/crs.js'
import { geographicBboxOf, type Polygonal } from '../geo/geometry.js'
import { subgrid, type Window } from '../geo/grid.js'
import { GeometryMask } from '../geo/rasterize.js'
import { turnAround } from '../raster/warp/global-level.js'
import { Warper } from '../raster/warp/warper.js'
import { coversGrid } from './blocks.js'
import { applyMask, type Image } from './image.js'
import { isEmpty, type Mask } from './masks.js'
import { warp } from './reproject.js'

/**
 * Crops to an area in WGS84, and masks the pixels whose centres are outside it. Returns the same image if that removes
 * nothing, and `undefined` if the two do not overlap. `buffer` also keeps the pixels next to those inside.
 */
export function clip(image: Image, area: Polygonal, { buffer = false } = {}): Image | undefined {
  const inside = new GeometryMask(area, WGS84, image.grid)
  if (!inside.window) return undefined
  if (coversGrid(inside, image.grid)) return image
  const turned = turnedTo(area, image, inside.window)
  return turned ? cut(turned, new GeometryMask(area, WGS84, turned.grid), buffer) : cut(image, inside, buffer)
}

function cut(image: Image, inside: GeometryMask, buffer: boolean): Image | undefined {
  if (!inside.window) return undefined
  return subimage(image, inside.window, (window) =>
    buffer ? bufferedMask(inside, window) : inside.mask(window),
  )
}

/** Keeps every pixel that touches the bounding box of an area in WGS84, and masks none. */
export function crop(image: Image, area: Polygonal): Image | undefined {
  const { window } = new GeometryMask(area, WGS84, image.grid)
  return window && subimage(image, window, () => undefined)
}

/** A global image around an area that lies across its edge. The clipped image would otherwise be as wide as the world. */
function turnedTo(area: Polygonal, image: Image, { width }: Window): Image | undefined {
  const [west, south, east, north] = geographicBboxOf(area)
  const span = east - west + (west > east ? 360 : 0)
  if (width < image.grid.width || span > 180) return undefined
  const turn = turnAround(
    image.grid,
    () => projection(WGS84, image.grid.crs)(west + span / 2, (south + north) / 2)[0],
  )
  return turn && warp(image, new Warper(turn.grid))
}

function subimage(image: Image, part: Window, maskOver: (window: Window) => Mask): Image {
  const { dataType, nodata, bands } = image
  return {
    grid: subgrid(image.grid, part),
    dataType,
    nodata,
    bands,
    async read({ left, top, width, height }) {
      const window = { left: part.left + left, top: part.top + top, width, height }
      const mask = maskOver(window)
      const planes = isEmpty(mask) ? undefined : await image.read(window)
      return planes && mask?.includes(0) ? applyMask(planes, mask) : planes
    },
  }
}

function bufferedMask(inside: GeometryMask, { left, top, width, height }: Window): Uint8Array {
  const stride = width + 2
  const wider = inside.mask({ left: left - 1, top: top - 1, width: stride, height: height + 2 })
  const anyOfThree = (i: number) => wider[i]! | wider[i + 1]! | wider[i + 2]!
  return new Uint8Array(width * height).map((_, i) => {
    const corner = i + 2 * Math.floor(i / width)
    return anyOfThree(corner) | anyOfThree(corner + stride) | anyOfThree(corner + 2 * stride)
  })
}
