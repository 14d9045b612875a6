import { type Affine, apply, translate } from './affine.js'
import type { Crs } from './crs.js'
import { bboxOfPoints, type Ring, ringOfBbox } from './geometry.js'

export type Bbox = [west: number, south: number, east: number, north: number]

export const swapAxes = ([a, b, c, d]: Bbox): Bbox => [b, a, d, c]

/** Pixels placed on the Earth. */
export interface Grid {
  crs: Crs
  transform: Affine
  width: number
  height: number
  /** Set when a file with control points is inspected. The grid then only surrounds the image, whose edge this is. */
  imageOutline?: Ring | undefined
}

/** A rectangle of whole pixels. */
export interface Window {
  left: number
  top: number
  width: number
  height: number
}

/** A north-up grid that fills a box. */
export function gridOver(crs: Crs, [west, south, east, north]: Bbox, width: number, height: number): Grid {
  const transform: Affine = [(east - west) / width, 0, west, 0, (south - north) / height, north]
  return { crs, width, height, transform }
}

export function subgrid({ crs, transform }: Grid, { left, top, width, height }: Window): Grid {
  return { crs, width, height, transform: translate(transform, left, top) }
}

export function wholeOf({ width, height }: { width: number; height: number }): Window {
  return { left: 0, top: 0, width, height }
}

export function outlineOf({ transform, width, height }: Grid): Ring {
  return ringOfBbox([0, 0, width, height]).map(([column, row]) => apply(transform, column, row))
}

/** The box around a grid, in its own CRS. */
export const boundsOf = (grid: Grid): Bbox => bboxOfPoints(outlineOf(grid))

/** Cuts a window into blocks, row by row. Those on the right and bottom edges may be smaller. */
export function* blocksOf(window: Window, blockWidth: number, blockHeight: number): Generator<Window> {
  for (let y = 0; y < window.height; y += blockHeight) {
    for (let x = 0; x < window.width; x += blockWidth) {
      yield {
        left: window.left + x,
        top: window.top + y,
        width: Math.min(blockWidth, window.width - x),
        height: Math.min(blockHeight, window.height - y),
      }
    }
  }
}

export function overlap(a: Window, b: Window): Window | undefined {
  const left = Math.max(a.left, b.left)
  const top = Math.max(a.top, b.top)
  const width = Math.min(a.left + a.width, b.left + b.width) - left
  const height = Math.min(a.top + a.height, b.top + b.height) - top
  return width > 0 && height > 0 ? { left, top, width, height } : undefined
}

/** A pixel's width and height in the units of the CRS, however the grid is turned. */
export const pixelSizeOf = ({ transform: [a, b, , d, e] }: Grid): [number, number] => [
  Math.hypot(a, d),
  Math.hypot(b, e),
]

/** The whole pixels that a box, in pixels, touches when it is grown by `margin`. */
export function windowAround([x0, y0, x1, y1]: Bbox, margin: number): Window {
  const [left, top] = [Math.floor(x0 - margin), Math.floor(y0 - margin)]
  return { left, top, width: Math.floor(x1 + margin) + 1 - left, height: Math.floor(y1 + margin) + 1 - top }
}

export function enclose(a: Window, b: Window): Window {
  const [left, top] = [Math.min(a.left, b.left), Math.min(a.top, b.top)]
  const width = Math.max(a.left + a.width, b.left + b.width) - left
  return { left, top, width, height: Math.max(a.top + a.height, b.top + b.height) - top }
}
