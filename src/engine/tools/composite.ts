import { apply, invert } from '../geo/affine.js'
import { bboxOfPoints } from '../geo/geometry.js'
import { type Grid, subgrid } from '../geo/grid.js'
import { outlineOf } from '../geo/reproject.js'
import type { Plane } from '../raster/raster.js'
import { emptyPlane, type Image } from './image.js'

/** The first grid, grown by whole pixels until it holds the others, which are in its CRS. */
export function gridAround(grids: readonly Grid[]): Grid {
  const toPixels = invert(grids[0]!.transform)
  const box = bboxOfPoints(grids.flatMap(outlineOf).map(([x, y]) => apply(toPixels, x, y)))
  const [left, top] = [Math.floor(box[0] + 1e-6), Math.floor(box[1] + 1e-6)]
  const size = { width: Math.ceil(box[2] - 1e-6) - left, height: Math.ceil(box[3] - 1e-6) - top }
  return subgrid(grids[0]!, { left, top, ...size })
}

/** Images of one grid, each over those before it. What lies under a full block is not read. */
export function composite(images: readonly Image[]): Image {
  const first = images[0]!
  return {
    ...first,
    async read(window) {
      const planes = first.bands.map((band) => emptyPlane(first, band, window))
      for (const image of images.toReversed()) {
        for (const [b, below] of (await image.read(window)).entries()) fillGaps(planes[b]!, below)
        if (planes.every(({ mask }) => !mask!.includes(0))) return planes.map(({ values }) => ({ values }))
      }
      return planes
    },
  }
}

function fillGaps({ values, mask }: Plane, below: Plane): void {
  if (below.mask && !below.mask.includes(1)) return
  for (let i = 0; i < values.length; i++) {
    if (mask![i] !== 0 || below.mask?.[i] === 0) continue
    values[i] = below.values[i]!
    mask![i] = 1
  }
}
