import { WGS84 } from '../geo/crs.js'
import type { Area } from '../geo/geometry.js'
import { subgrid, type Window } from '../geo/grid.js'
import { Stencil } from '../geo/rasterize.js'
import { emptyPlane, type Image, windowsOf } from './image.js'

/**
 * Crops to an area in WGS84, and empties the pixels whose centres are outside it. Gives the image itself if that
 * removes nothing, and nothing if the two do not meet. With `rim`, the pixels next to those inside are kept too.
 */
export function clip(image: Image, area: Area, { rim = false } = {}): Image | undefined {
  const stencil = new Stencil(area, WGS84, image.grid)
  const crop = stencil.window
  if (!crop) return undefined
  if (coversAll(stencil, image)) return image
  return {
    ...image,
    grid: subgrid(image.grid, crop),
    async read({ left, top, width, height }) {
      const window = { left: crop.left + left, top: crop.top + top, width, height }
      const inside = rim ? maskWithRim(stencil, window) : stencil.mask(window)
      if (!inside.includes(1)) return image.bands.map((band) => emptyPlane(image, band, window))
      const planes = await image.read(window)
      if (!inside.includes(0)) return planes
      return planes.map(({ values, mask }, b) => {
        const kept = mask ? inside.map((within, i) => within & mask[i]!) : inside
        // Filled by the area alone, since a mask file has values where it has no data too.
        const filled = values.slice()
        const { fill } = image.bands[b]!
        for (let i = 0; i < inside.length; i++) if (inside[i] === 0) filled[i] = fill
        return { values: filled, mask: kept }
      })
    },
  }
}

/** Keeps every pixel that the box around an area in WGS84 touches, and empties none. */
export function crop(image: Image, area: Area): Image | undefined {
  const kept = new Stencil(area, WGS84, image.grid).window
  if (!kept) return undefined
  return {
    ...image,
    grid: subgrid(image.grid, kept),
    read: (window) => image.read({ ...window, left: kept.left + window.left, top: kept.top + window.top }),
  }
}

function maskWithRim(stencil: Stencil, { left, top, width, height }: Window): Uint8Array {
  const stride = width + 2
  const wider = stencil.mask({ left: left - 1, top: top - 1, width: stride, height: height + 2 })
  const anyOfThree = (i: number) => wider[i]! | wider[i + 1]! | wider[i + 2]!
  return new Uint8Array(width * height).map((_, i) => {
    const corner = i + 2 * Math.floor(i / width)
    return anyOfThree(corner) | anyOfThree(corner + stride) | anyOfThree(corner + 2 * stride)
  })
}

function coversAll(stencil: Stencil, { grid }: Image): boolean {
  for (const window of windowsOf(grid)) if (stencil.mask(window).includes(0)) return false
  return true
}
