import { WGS84 } from '../geo/crs.js'
import type { Area } from '../geo/geometry.js'
import { subgrid } from '../geo/grid.js'
import { Stencil } from '../geo/rasterize.js'
import { emptyPlane, type Image, windowsOf } from './image.js'

/**
 * Crops to an area in WGS84, and empties the pixels whose centres are outside it. Gives the image itself if that
 * removes nothing, and nothing if the two do not meet.
 */
export function clip(image: Image, area: Area): Image | undefined {
  const stencil = new Stencil(area, WGS84, image.grid)
  const crop = stencil.window
  if (!crop) return undefined
  if (coversAll(stencil, image)) return image
  return {
    ...image,
    grid: subgrid(image.grid, crop),
    async read({ left, top, width, height }) {
      const window = { left: crop.left + left, top: crop.top + top, width, height }
      const inside = stencil.mask(window)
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

function coversAll(stencil: Stencil, { grid }: Image): boolean {
  for (const window of windowsOf(grid)) if (stencil.mask(window).includes(0)) return false
  return true
}
