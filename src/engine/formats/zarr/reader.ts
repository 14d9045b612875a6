import { messageOf, SwathError, unreadable } from '../../../errors.js'
import type { Files } from '../../files.js'
import type { RasterCache } from '../../raster/cache.js'
import type { Raster, RasterRef } from '../../raster/raster.js'
import { sliceRaster } from '../cf/slice.js'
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
  const variable = await cache.get(key, async () => ({
    ...(await readVariable(files, cache, { ...ref, href })),
    byteLength: VARIABLE_BYTES,
  }))
  const { chunkShape, pipeline, fill } = variable.array
  const reader = new ChunkReader(files, cache, variable.array, ref.revision)
  return sliceRaster(href, variable, { chunkShape, strides: pipeline.strides, fill, reader }, ref.timeIndex)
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
