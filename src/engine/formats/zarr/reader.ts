import { messageOf, SwathError, unreadable } from '../../../errors.js'
import type { Files } from '../../files.js'
import type { Window } from '../../geo/grid.js'
import type { RasterCache } from '../../raster/cache.js'
import { type Cell, cellsUnder, fillChunk, pasteChunk } from '../../raster/chunks.js'
import type { Raster, RasterRef } from '../../raster/raster.js'
import { allocate, type Samples } from '../../raster/samples.js'
import { ChunkReader } from './chunk-reader.js'
import { ZarrGroup } from './group.js'
import { loadVariable, type ZarrVariable } from './variable.js'

/** Roughly what a variable's parsed metadata takes. */
const VARIABLE_BYTES = 8192

/** Opens one time step of an array as a raster of one band. */
export async function openZarr(files: Files, cache: RasterCache, ref: RasterRef): Promise<Raster> {
  const href = ref.href.replace(/\/+$/, '')
  files.open(`${href}/zarr.json`)
  const key = JSON.stringify(['variable', href, ref.revision, ref.crs])
  const { array, axes, grid, band, otherNodata } = await cache.get(key, async () => ({
    ...(await readVariable(files, cache, { ...ref, href })),
    byteLength: VARIABLE_BYTES,
  }))
  const { chunkShape, pipeline } = array
  const step = axes.time ? (ref.timeIndex ?? 0) : 0
  if (!Number.isInteger(step) || step < 0 || step >= (axes.time?.length ?? 1)) {
    throw unreadable(`${href} has no time step ${step}. Reingest it if it has changed.`)
  }

  const reader = new ChunkReader(files, cache, array, ref.revision)
  const [x, y, time] = [axes.x.index, axes.y.index, axes.time?.index ?? -1]
  const stepsPerChunk = chunkShape[time] ?? 1
  const strides = {
    start: (step % stepsPerChunk) * (pipeline.strides[time] ?? 0),
    x: pipeline.strides[x]!,
    y: pipeline.strides[y]!,
  }
  const cellsOf = (window: Window) => cellsUnder(window, chunkShape[x]!, chunkShape[y]!)
  const positionOf = ({ column, row }: Cell) =>
    chunkShape.map((_, i) =>
      i === x ? column : i === y ? row : i === time ? Math.floor(step / stepsPerChunk) : 0,
    )

  return {
    href,
    bands: [band],
    levels: [grid],
    async read(_level, window, bands) {
      if (bands.some((index) => index !== 0)) throw unreadable(`${href} has one band only.`)
      const values = allocate(band.dataType, window.width * window.height)
      const paste = async (cell: Cell) => {
        const samples = await reader.read(positionOf(cell))
        if (samples) pasteChunk(values, window, samples, cell, strides)
        else fillChunk(values, window, cell, array.fill ?? band.nodata ?? 0)
      }
      await Promise.all(cellsOf(window).map(paste))
      for (const other of otherNodata) replaceAll(values, other, band.nodata!)
      return bands.map(() => ({ values }))
    },
    async bytesToRead(_level, window) {
      const sizes = await Promise.all(cellsOf(window).map((cell) => reader.storedBytes(positionOf(cell))))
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
