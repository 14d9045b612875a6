import { apply } from '../geo/affine.js'
import { projection, unitInMetres, WGS84 } from '../geo/crs.js'
import { geoidHeights } from '../geo/geoid.js'
import { type Grid, pixelSizeOf, type Window } from '../geo/grid.js'

/** In metres. EGM2008 has a node every 4.6 km, so interpolating over this distance loses about a centimetre at most. */
const NODE_SPACING = 250

/**
 * The geoid's height at each pixel of a window, in metres, or undefined without the geoid's grid. PROJ is slow, so it
 * is asked only at nodes. They are fixed to the grid, so that a pixel's value does not depend on the window.
 */
export function geoidOver(grid: Grid, { left, top, width, height }: Window): Float64Array | undefined {
  const pixelSize = Math.max(...pixelSizeOf(grid)) * unitInMetres(grid.crs)
  const step = Math.max(1, Math.floor(NODE_SPACING / pixelSize))
  // The last node is the last pixel, because one beyond it could lie beyond a pole.
  const axis = (start: number, length: number, size: number) => {
    const first = Math.floor(start / step)
    const count = Math.ceil((start + length - 1) / step) - first + 1
    const nodes = Array.from({ length: count }, (_, i) => Math.min((first + i) * step, size - 1))
    const pixels = Array.from({ length }, (_, i) => {
      const before = Math.floor((start + i) / step) - first
      const past = start + i - nodes[before]!
      const after = past === 0 ? before : before + 1
      return { before, after, share: past && past / (nodes[after]! - nodes[before]!) }
    })
    return { nodes, pixels }
  }
  const [columns, rows] = [axis(left, width, grid.width), axis(top, height, grid.height)]
  const toWgs84 = projection(grid.crs, WGS84)
  const atNodes = geoidHeights(
    rows.nodes.flatMap((y) => columns.nodes.map((x) => toWgs84(...apply(grid.transform, x + 0.5, y + 0.5)))),
  )
  if (!atNodes) return undefined

  const heights = new Float64Array(width * height)
  const mix = (a: number, b: number, share: number) => a + share * (b - a)
  let at = 0
  for (const row of rows.pixels) {
    const [upper, lower] = [row.before * columns.nodes.length, row.after * columns.nodes.length]
    for (const { before, after, share } of columns.pixels) {
      const above = mix(atNodes[upper + before]!, atNodes[upper + after]!, share)
      const below = mix(atNodes[lower + before]!, atNodes[lower + after]!, share)
      heights[at++] = mix(above, below, row.share)
    }
  }
  return heights
}
