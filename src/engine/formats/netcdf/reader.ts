import { isDeepStrictEqual } from 'node:util'
import { messageOf, SwathError, unreadable } from '../../../errors.js'
import type { Files, StoredFile } from '../../files.js'
import type { RasterCache } from '../../raster/cache.js'
import type { Raster, RasterRef } from '../../raster/raster.js'
import { sliceRaster } from '../cf/slice.js'
import { ArrayReader } from './array-reader.js'
import { openContainer } from './container.js'
import { NetcdfGroup } from './group.js'
import { ReplacedFile, Source } from './source.js'
import { fillOf, sampleTypeOf } from './values.js'
import { loadVariable } from './variable.js'

/** Roughly what a variable's parsed metadata takes. */
const VARIABLE_BYTES = 8192

/** Opens one time step of a variable as a raster. A file that has changed, as by appending, is opened once more. */
export async function openNetcdf(files: Files, cache: RasterCache, ref: RasterRef): Promise<Raster> {
  const file = files.open(ref.href)
  let raster = await openSlice(file, cache, ref).catch((error) => {
    if (error instanceof ReplacedFile) return openSlice(file, cache, ref)
    throw error
  })
  const { href, bands, levels } = raster

  async function withCurrent<T>(use: (current: Raster) => Promise<T>): Promise<T> {
    try {
      return await use(raster)
    } catch (error) {
      if (!(error instanceof ReplacedFile)) throw error
      const current = await openSlice(file, cache, ref)
      // The caller planned with the old grid and bands, so the new file must have the same.
      if (!isDeepStrictEqual([current.bands, current.levels], [bands, levels])) throw error
      raster = current
      return use(current)
    }
  }

  return {
    href,
    bands,
    levels,
    read: (...part) => withCurrent((current) => current.read(...part)),
    bytesToRead: (...part) => withCurrent((current) => current.bytesToRead(...part)),
  }
}

async function openSlice(file: StoredFile, cache: RasterCache, ref: RasterRef): Promise<Raster> {
  const { href, variable: path = '', crs, revision, timeIndex } = ref
  const source = await Source.open(file, cache, revision)
  const container = await openContainer(source)
  const { array, variable } = await source.cached(['variable', path, crs], async () => {
    try {
      const names = path.split('/').filter(Boolean)
      const group = await NetcdfGroup.open(source, container, names.slice(0, -1))
      const array = group.own.arrays.find(({ name }) => name === names.at(-1))
      if (!array) throw new Error('there is no such variable')
      const variable = await loadVariable(group, array, { crs })
      if (!variable) throw new Error('it has no x and y dimensions')
      return { array, variable, byteLength: VARIABLE_BYTES }
    } catch (error) {
      if (error instanceof SwathError) throw error
      throw unreadable(`Cannot read "${path}" in ${href}: ${messageOf(error)}.`)
    }
  })
  const chunks = new ArrayReader(source, container, array)
  const type = sampleTypeOf(array)
  const { chunkShape, strides } = chunks
  const reader = {
    read: (position: readonly number[]) => chunks.read(position, type),
    storedBytes: (position: readonly number[]) => chunks.storedBytes(position),
  }
  return sliceRaster(href, variable, { chunkShape, strides, fill: fillOf(array), reader }, timeIndex)
}
