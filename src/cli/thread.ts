// The entry of each render thread: builds its engine and lists the tasks that it can run.
import { getPriority, setPriority } from 'node:os'
import { setFlagsFromString } from 'node:v8'
import { parentPort, workerData } from 'node:worker_threads'
import { RUNTIME_URL } from '../engine/evalscript/sandbox.js'
import { RasterCache, rasterOpener } from '../engine/raster/open.js'
import { type SandboxOptions, SandboxPool } from '../platform/sandbox/index.js'
import { Storage, type StorageConfig } from '../platform/storage/index.js'
import { serveTasks, type TaskLists } from '../platform/threads/serve.js'

export interface ThreadConfig {
  storage: StorageConfig
  cacheBytes: number
  sandbox: Omit<SandboxOptions, 'runtime'>
}

// On Linux this lowers one thread and the sandboxes that it starts, so searches stay quick while renders fill the cores.
if (process.platform === 'linux') setPriority(Math.min(getPriority() + 5, 19))
// Pixel buffers count towards the heap's limit, and a tight one sets off a full collection every other render.
setFlagsFromString('--heap-growing-percent=300')

const config: ThreadConfig = workerData
const cache = new RasterCache(config.cacheBytes)

// Loaded on first use. Pixel buffers set off full collections, each of which walks through all the code there is.
const tasks: TaskLists = {
  process: async () => (await import('../services/process/tasks.js')).processTasks,
  statistics: async () => (await import('../services/statistics/tasks.js')).statisticsTasks,
  batch: async () => (await import('../services/batch/tasks.js')).batchTasks,
  orders: async () => (await import('../services/orders/tasks.js')).orderTasks,
  dataimport: async () => (await import('../services/dataimport/tasks.js')).importTasks,
}

if (parentPort) {
  serveTasks(parentPort, tasks, {
    storage: new Storage(config.storage),
    sandbox: new SandboxPool({ ...config.sandbox, runtime: RUNTIME_URL }),
    rasters: (files) => rasterOpener(files, cache),
  })
}
