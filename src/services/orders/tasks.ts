// The part of an order that runs in a render thread.
import type { OpenRaster } from '../../engine/raster/raster.js'
import { SwathError } from '../../errors.js'
import type { Grants } from '../../platform/storage/index.js'
import { type ThreadContext, task } from '../../platform/threads/index.js'
import type { Reader } from './chain/layers.js'
import { basemapOutputs, compositeOutputs } from './chain/mosaics.js'
import { sceneOutputs } from './chain/scene.js'
import { misfit } from './errors.js'
import { type OrderFile, type Output, save } from './files.js'
import type { Part } from './parts.js'
import type { Tools } from './tool-schemas.js'

export interface Work {
  tools: Tools
  /** By account. */
  grants: Record<string, Grants>
}

/** Reads headers and refuses tools that do not fit. Pixels are read as the outputs are taken. */
function outputsOf(
  part: Part,
  { tools, grants }: Work,
  { storage, rasters }: ThreadContext,
  signal: AbortSignal,
): Promise<AsyncIterable<Output>> {
  const reader: Reader = ({ owner }) => {
    const store = storage.for(grants[owner] ?? [])
    return { store, open: interruptible(rasters(store), signal) }
  }
  if (part.kind === 'scene') return sceneOutputs(part, tools, reader)
  return part.kind === 'composite'
    ? compositeOutputs(part, tools, reader)
    : basemapOutputs(part, tools, reader)
}

/** Each read yields to the thread's other work first, since cached chunks would otherwise never let it in. */
function interruptible(open: OpenRaster, signal: AbortSignal): OpenRaster {
  return async (ref) => {
    const raster = await open(ref)
    const { href, bands, levels } = raster
    return {
      href,
      bands,
      levels,
      bytesToRead: (...args) => raster.bytesToRead(...args),
      async read(...args) {
        await new Promise(setImmediate)
        signal.throwIfAborted()
        return raster.read(...args)
      },
    }
  }
}

const PARTS_AT_ONCE = 16

/** A file that cannot be read is no fault of the order's, and is left for the part's own run to report. */
export const checkTask = task(
  'orders.check',
  async ({ parts, ...work }: Work & { parts: Part[] }, context, { signal }) => {
    const check = (part: Part) =>
      outputsOf(part, work, context, signal).catch((error) => {
        if (error instanceof SwathError && error.code === 'COMMON_BAD_PAYLOAD') throw error
      })
    for (let i = 0; i < parts.length && !signal.aborted; i += PARTS_AT_ONCE) {
      await Promise.all(parts.slice(i, i + PARTS_AT_ONCE).map(check))
    }
  },
)

export const makeTask = task(
  'orders.make',
  async ({ part, folder, ...work }: Work & { part: Part; folder: string }, context, { signal }) => {
    const own = context.storage.for('all')
    const files = new Map<string, OrderFile>()
    for await (const output of await outputsOf(part, work, context, signal)) {
      signal.throwIfAborted()
      if (files.has(output.path)) throw misfit('tools', `two files would both be named ${output.path}.`)
      files.set(output.path, await save(own, folder, output))
    }
    return [...files.values()]
  },
)

export const orderTasks = [checkTask, makeTask]
