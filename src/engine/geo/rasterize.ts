import { badRequest } from '../../errors.js'
import { apply, invert } from './affine.js'
import { type Coverage, coverageOf } from './coverage.js'
import { type Crs, projection } from './crs.js'
import { bboxOfPoints, clipRing, type Polygonal, polygonsOf, type Ring, rewind } from './geometry.js'
import {
  type Bbox,
  boundsOf,
  enclose,
  type Grid,
  outlineOf,
  overlap,
  pixelSizeOf,
  type Window,
  wholeOf,
  windowAround,
} from './grid.js'
import { periodOf, projectRing, shiftRing, shiftsOnto } from './reproject.js'

/** Which pixels an area has: those that it overlaps, those whose centre is in it, or the covered fraction of each. */
export const PIXEL_RULES = ['OVERLAP', 'CENTER', 'WEIGHTED'] as const
export type PixelRule = (typeof PIXEL_RULES)[number]

/** In pixels. Coordinates that were meant to be on a pixel boundary miss it by less. */
const ROUNDING = 1e-6
/** A few seconds of work. */
const MAX_UNION_STEPS = 2e7

/** An area drawn on a grid. */
export class GeometryMask {
  /** The pixels of the grid that the area's box touches, if there are any. */
  readonly window: Window | undefined
  /** In pixels. */
  readonly #polygons: { rings: Ring[]; box: Bbox }[]
  readonly #budget = { steps: MAX_UNION_STEPS }

  constructor(area: Polygonal, crs: Crs, grid: Grid) {
    const toPixels = invert(grid.transform)
    const polygons = crs === grid.crs ? polygonsOf(area) : projectOnto(grid, polygonsOf(area), crs)
    const [left, , right] = boundsOf(grid)
    this.#polygons = polygons.flatMap((polygon) => {
      const [west, , east] = bboxOfPoints(polygon.flat())
      return shiftsOnto(periodOf(grid.crs), west, east, left, right).map((shift) => {
        const rings = polygon.map((ring) => ring.map(([x, y]) => apply(toPixels, x + shift, y)))
        return { rings, box: bboxOfPoints(rings.flat()) }
      })
    })
    const parts = this.#polygons.flatMap(
      ({ box }) => overlap(windowAround(box, -ROUNDING), wholeOf(grid)) ?? [],
    )
    this.window = parts.length > 0 ? parts.reduce(enclose) : undefined
  }

  coverage(window: Window, rule: PixelRule): Coverage {
    if (rule === 'CENTER') return { inside: this.mask(window), fractions: new Map() }
    const polygons = this.#polygonsIn(window)
    const weighted = rule === 'WEIGHTED'
    // An area far smaller than a pixel must not be taken for a rounding error.
    const size = polygons.reduce(
      (most, { box }) => Math.max(most, (box[2] - box[0]) * (box[3] - box[1])),
      1e-8,
    )
    const options = { tolerance: ROUNDING * Math.min(1, size), weighted, budget: this.#budget }
    const rings = polygons.flatMap((polygon) => rewind(polygon.rings))
    const coverage = coverageOf(rings, window, options)
    // Without the unions, fractions are still exact for a single valid polygon.
    if (weighted && this.#budget.steps < 0 && polygons.length > 1) {
      throw badRequest('The geometry has too many edges in the same pixels to weight them. Simplify it.')
    }
    return coverage
  }

  /** 1 for the pixels whose centre is inside and 0 for the others, row by row. */
  mask(window: Window): Uint8Array {
    const { left, top, width, height } = window
    const mask = new Uint8Array(width * height)
    const column = (x: number) => Math.max(0, Math.min(width, Math.floor(x + 0.5) - left))
    for (const { rings } of this.#polygonsIn(window)) {
      for (const [row, xs] of crossingsOf(rings, window)) {
        xs.sort((a, b) => a - b)
        const start = (row - top) * width
        for (let i = 1; i < xs.length; i += 2)
          mask.fill(1, start + column(xs[i - 1]!), start + column(xs[i]!))
      }
    }
    return mask
  }

  #polygonsIn({ left, top, width, height }: Window) {
    return this.#polygons.filter(
      ({ box }) => box[0] <= left + width && box[2] >= left && box[1] <= top + height && box[3] >= top,
    )
  }
}

/** For each row, where the edges cross the line through its centres. */
function crossingsOf(rings: Ring[], { top, height }: Window): Map<number, number[]> {
  const crossings = new Map<number, number[]>()
  for (const ring of rings) {
    for (let i = 1; i < ring.length; i++) {
      const [a, b] = [ring[i - 1]!, ring[i]!]
      const first = Math.max(top, Math.ceil(Math.min(a[1], b[1]) - 0.5))
      const end = Math.min(top + height, Math.ceil(Math.max(a[1], b[1]) - 0.5))
      for (let row = first; row < end; row++) {
        if (!crossings.has(row)) crossings.set(row, [])
        crossings.get(row)!.push(a[0] + ((row + 0.5 - a[1]) * (b[0] - a[0])) / (b[1] - a[1]))
      }
    }
  }
  return crossings
}

function projectOnto(grid: Grid, polygons: Ring[][], crs: Crs): Ring[][] {
  const tolerance = Math.min(...pixelSizeOf(grid)) / 10_000
  const how = { project: projection(crs, grid.crs), period: periodOf(grid.crs), tolerance }
  return nearGrid(grid, polygons, crs)
    .map((rings) => rings.map((ring) => projectRing(ring, how) ?? []))
    .filter(([outer]) => outer?.length)
}

/** A local projection distorts distant parts badly, so those are clipped first. */
function nearGrid(grid: Grid, polygons: Ring[][], crs: Crs): Ring[][] {
  const period = periodOf(crs)
  const outline = projectRing(outlineOf(grid), { project: projection(grid.crs, crs), period })
  // Only a geographic area can exceed the region where its projection is accurate.
  if (!outline || !period) return polygons
  const [west, south, east, north] = bboxOfPoints(outline)
  const margin = Math.max(east - west, north - south) / 100
  const box: Bbox = [west - margin, south - margin, east + margin, north + margin]
  return polygons.flatMap((rings) => {
    const [from, , to] = bboxOfPoints(rings[0]!)
    return shiftsOnto(period, from, to, west, east).map((shift) =>
      rings.map((ring) => clipRing(shiftRing(ring, shift), box)).filter((ring) => ring.length > 0),
    )
  })
}
