import { apply, translate } from '../../geo/affine.js'
import { periodOf, projection } from '../../geo/crs.js'
import type { Grid, Window } from '../../geo/grid.js'
import type { Plane, Raster } from '../raster.js'
import { assemble } from './assemble.js'

/** How far the width of the world may be from a whole number of columns. Files round their pixel size. */
const TOLERANCE = 0.05

/**
 * One turn of the Earth on a grid's pixels, with `x` in its middle. `first` is the grid's column at its left. Undefined
 * unless the grid circles the Earth. It may go further, as when it has both 0° and 360°.
 */
export function turnAround(source: Grid, x: () => number): { grid: Grid; first: number } | undefined {
  const [across, b, left, d] = source.transform
  const exact = (periodOf(source.crs) ?? Number.NaN) / Math.abs(across)
  const columns = Math.round(exact)
  const circles = Math.abs(exact - columns) <= TOLERANCE && columns > 0 && columns <= source.width
  if (!circles || b !== 0 || d !== 0) return undefined
  const first = Math.round((x() - left) / across - columns / 2) || 0
  return { grid: { ...source, width: columns, transform: translate(source.transform, first, 0) }, first }
}

/** A level of a raster that circles the Earth. Its columns repeat, so a kernel finds neighbours across its edge. */
export class GlobalLevel {
  /** One turn of the Earth, around the target. A target on the raster's edge then needs only the columns near it. */
  readonly grid: Grid
  readonly #raster: Raster
  readonly #level: number
  readonly #first: number

  static of(raster: Raster, level: number, target: Grid): GlobalLevel | undefined {
    const source = raster.levels[level]!
    const centre = apply(target.transform, target.width / 2, target.height / 2)
    const turn = turnAround(source, () => projection(target.crs, source.crs)(...centre)[0])
    return turn && new GlobalLevel(raster, level, turn.grid, turn.first)
  }

  private constructor(raster: Raster, level: number, grid: Grid, first: number) {
    this.grid = grid
    this.#raster = raster
    this.#level = level
    this.#first = first
  }

  /** The window is on `grid`, and may reach beyond its left and right. */
  async read(window: Window, bands: readonly number[]): Promise<Plane[]> {
    const parts = this.#partsOf(window)
    const read = await Promise.all(parts.map(({ stored }) => this.#raster.read(this.#level, stored, bands)))
    return bands.map((_, band) =>
      assemble(
        window,
        parts.map((part, i) => ({ ...part, plane: read[i]![band]! })),
      ),
    )
  }

  async bytesToRead(window: Window, bands: readonly number[]): Promise<number> {
    const parts = this.#partsOf(window)
    const whole = [{ ...window, left: 0, width: this.grid.width }]
    const windows = window.width >= this.grid.width ? whole : parts.map(({ stored }) => stored)
    const sizes = await Promise.all(windows.map((part) => this.#raster.bytesToRead(this.#level, part, bands)))
    return sizes.reduce((sum, size) => sum + size, 0)
  }

  #partsOf(window: Window): { window: Window; stored: Window }[] {
    const columns = this.grid.width
    const parts = []
    for (let left = window.left, end = left + window.width; left < end; ) {
      const column = (((left + this.#first) % columns) + columns) % columns
      const width = Math.min(end - left, columns - column)
      parts.push({ window: { ...window, left, width }, stored: { ...window, left: column, width } })
      left += width
    }
    return parts
  }
}
