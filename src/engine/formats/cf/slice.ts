import { unreadable } from '../../../errors.js'
import type { Window } from '../../geo/grid.js'
import { type Cell, cellsUnder, fillChunk, pasteChunk } from '../../raster/chunks.js'
import type { Plane, Raster } from '../../raster/raster.js'
import { allocate, type Samples } from '../../raster/samples.js'
import type { CfVariable } from './variable.js'

export interface ChunkedArray {
  chunkShape: readonly number[]
  /** For each dimension, the distance between neighbours in a decoded chunk. */
  strides: readonly number[]
  /** The value of a chunk that was never written. */
  fill: number | undefined
  /** Takes positions in the chunk grid. */
  reader: {
    /** Undefined for a chunk that was never written. */
    read(position: readonly number[]): Promise<Samples | undefined>
    storedBytes(position: readonly number[]): Promise<number>
  }
}

/** One time step of a variable, as a raster. */
export function sliceRaster(href: string, variable: CfVariable, array: ChunkedArray, timeIndex = 0): Raster {
  const { axes, grid, bands, otherNodata, validRange } = variable
  const { chunkShape, reader } = array
  const step = axes.time ? timeIndex : 0
  if (!Number.isInteger(step) || step < 0 || step >= (axes.time?.length ?? 1)) {
    throw unreadable(`${href} has no time step ${step}. Reingest it if it has changed.`)
  }

  const [x, y] = [axes.x.index, axes.y.index]
  const [{ dataType, nodata }] = bands
  const cellsOf = (window: Window) => cellsUnder(window, chunkShape[x]!, chunkShape[y]!)

  /** Where one band is: in which chunks, and where in each. */
  function sliceOf(band: number) {
    if (!bands[band]) throw unreadable(`${href} has no band ${band + 1}: it has ${bands.length}.`)
    const steps = chunkShape.map((_, i) => (i === axes.time?.index ? step : 0))
    let rest = band
    for (const { index, length } of axes.extra.toReversed()) {
      steps[index] = rest % length
      rest = Math.floor(rest / length)
    }
    const start = steps.reduce((sum, at, i) => sum + (at % chunkShape[i]!) * array.strides[i]!, 0)
    return {
      strides: { start, x: array.strides[x]!, y: array.strides[y]! },
      positionOf: ({ column, row }: Cell) =>
        steps.map((at, i) => (i === x ? column : i === y ? row : Math.floor(at / chunkShape[i]!))),
    }
  }

  async function readBand(window: Window, band: number): Promise<Plane> {
    const { strides, positionOf } = sliceOf(band)
    const values = allocate(dataType, window.width * window.height)
    const paste = async (cell: Cell) => {
      const samples = await reader.read(positionOf(cell))
      if (samples) pasteChunk(values, window, samples, cell, strides)
      else fillChunk(values, window, cell, array.fill ?? nodata ?? 0)
    }
    await Promise.all(cellsOf(window).map(paste))
    for (const other of otherNodata) replaceAll(values, other, nodata!)
    if (validRange) replaceOutside(values, validRange, nodata!)
    return { values }
  }

  return {
    href,
    bands,
    levels: [grid],
    read: (_level, window, wanted) => Promise.all(wanted.map((band) => readBand(window, band))),
    async bytesToRead(_level, window, wanted) {
      const positions = wanted.flatMap((band) => cellsOf(window).map(sliceOf(band).positionOf))
      const distinct = new Map(positions.map((position) => [String(position), position]))
      const sizes = await Promise.all([...distinct.values()].map((position) => reader.storedBytes(position)))
      return sizes.reduce((sum, size) => sum + size, 0)
    },
  }
}

function replaceAll(values: Samples, from: number, to: number): void {
  for (let i = 0; i < values.length; i++) if (values[i] === from) values[i] = to
}

function replaceOutside(values: Samples, [min, max]: [number, number], to: number): void {
  for (let i = 0; i < values.length; i++) if (values[i]! < min || values[i]! > max) values[i] = to
}
