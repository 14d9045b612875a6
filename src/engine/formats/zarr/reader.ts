import { messageOf, SwathError, unreadable } from '../../../errors.js'
import type { Files } from '../../files.js'
import type { Window } from '../../geo/grid.js'
import type { RasterCache } from '../../raster/cache.js'
import { type Cell, cellsUnder, fillChunk, pasteChunk } from '../../raster/chunks.js'
import type { Plane, Raster, RasterRef } from '../../raster/raster.js'
import { allocate, type Samples } from '../../raster/samples.js'
import { ChunkReader } from './chunk-reader.js'
import { ZarrGroup } from './group.js'
import { loadVariable, type ZarrVariable } from './variable.js'

/** Roughly what a variable's parsed metadata takes. */
const VARIABLE_BYTES = 8192

/** Opens one time step of an array as a raster. */
export async function openZarr(files: Files, cache: RasterCache, ref: RasterRef): Promise<Raster> {
  const href = ref.href.replace(/\/+$/, '')
  files.open(`${href}/zarr.json`)
  const key = JSON.stringify(['variable', href, ref.revision, ref.crs])
  const { array, axes, grid, bands, otherNodata } = await cache.get(key, async () => ({
    ...(await readVariable(files, cache, { ...ref, href })),
    byteLength: VARIABLE_BYTES,
  }))
  const { chunkShape, pipeline } = array
  const step = axes.time ? (ref.timeIndex ?? 0) : 0
  if (!Number.isInteger(step) || step < 0 || step >= (axes.time?.length ?? 1)) {
    throw unreadable(`${href} has no time step ${step}. Reingest it if it has changed.`)
  }

  const reader = new ChunkReader(files, cache, array, ref.revision)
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
    const start = steps.reduce((sum, at, i) => sum + (at % chunkShape[i]!) * pipeline.strides[i]!, 0)
    return {
      strides: { start, x: pipeline.strides[x]!, y: pipeline.strides[y]! },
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

async function readVariable(
  files: Files,
  cache: RasterCache,
  { href, revision, crs }: RasterRef,
): Promise<ZarrVariable> {
  const slash = href.lastIndexOf('/')
  const group = new ZarrGroup(files, cache, href.slice(0, slash), revision)
  try {
    const node = await group.array(href.slice(slash + 1))
    if (!node) throw new Error('there is no Zarr array')
    const variable = await loadVariable(group, node, { crs })
    if (!variable) throw new Error('it has no x and y dimensions')
    return variable
  } catch (error) {
    throw error instanceof SwathError ? error : unreadable(`Cannot read ${href}: ${messageOf(error)}.`)
  }
}

function replaceAll(values: Samples, from: number, to: number): void {
  for (let i = 0; i < values.length; i++) if (values[i] === from) values[i] = to
}
