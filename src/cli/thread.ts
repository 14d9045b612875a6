// The entry of each render thread: builds its engine and lists the tasks that it can run.
import { parentPort, workerData } from 'node:worker_threads'
import { RasterCache, rasterOpener } from '../engine/raster/open.js'
import { Storage, type StorageConfig } from '../platform/storage/index.js'
import { type AnyTask, serveTasks } from '../platform/threads/serve.js'

export interface ThreadConfig {
  storage: StorageConfig
  cacheBytes: number
}

const config: ThreadConfig = workerData
const cache = new RasterCache(config.cacheBytes)

const tasks: AnyTask[] = []

if (parentPort) {
  serveTasks(parentPort, tasks, {
    storage: new Storage(config.storage),
    rasters: (files) => rasterOpener(files, cache),
  })
}
