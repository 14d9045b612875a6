import { type Api, type Route, SENTINEL_HUB } from '../../platform/http/index.js'
import type { Platform } from '../../platform/index.js'
import type { Accounts } from '../accounts/index.js'
import type { Ingest } from '../ingest/index.js'
import type { Process } from '../process/index.js'
import type { Statistics } from '../statistics/index.js'
import { failAnalysis, runAnalysis } from './analysis.js'
import { asyncRoutes } from './api/async.js'
import { collectionRoutes } from './api/collections.js'
import { gridRoutes } from './api/grids.js'
import { statisticalRoutes } from './api/statistical.js'
import { v1Routes } from './api/v1.js'
import { v2Routes } from './api/v2.js'
import type { Context, JobMessage, TileMessage } from './context.js'
import { TileProcessor } from './processing.js'
import { failReport, runReport } from './reports.js'
import { deleteStaleJobs } from './store.js'

/** One waits for the database, the bucket or its script while the other computes. */
const TILES_PER_THREAD = 2

export interface Batch {
  apis: Api[]
}

interface Services {
  accounts: Accounts
  ingest: Ingest
  process: Process
  statistics: Statistics
}

const api = (name: string, prefixes: string[], routes: Route[]): Api => ({
  name,
  prefixes,
  routes,
  dialect: SENTINEL_HUB,
})

export function createBatch(platform: Platform, { accounts, ingest, process, statistics }: Services): Batch {
  const { queue, threads, database } = platform
  const context: Context = {
    ...platform,
    ...accounts,
    renderer: process.renderer,
    calculator: statistics.calculator,
    byocTiles: ingest.tiles,
    queues: {
      analysis: queue.define<JobMessage>({
        name: 'batch-analysis',
        concurrency: 4,
        run: (message, signal) => runAnalysis(context, message, signal),
        giveUp: (message, error) => failAnalysis(context, message, error),
      }),
      tile: queue.define<TileMessage>({
        name: 'batch-tile',
        concurrency: TILES_PER_THREAD * threads.size,
        run: (message, signal) => tiles.run(message, signal),
        giveUp: (message, error) => tiles.giveUp(message, error),
      }),
      report: queue.define<JobMessage>({
        name: 'batch-report',
        concurrency: 4,
        run: (message) => runReport(context, message),
        giveUp: (message, error) => failReport(context, message, error),
      }),
    },
  }
  const tiles: TileProcessor = new TileProcessor(context)
  queue.every('stale batch requests', 3600, () => deleteStaleJobs(database.db))

  return {
    apis: [
      api('Batch', ['/api/v1/batch'], [...v1Routes(context), ...collectionRoutes(context), ...gridRoutes()]),
      api('Batch V2', ['/api/v2/batch', '/batch/v2'], [...v2Routes(context), ...gridRoutes()]),
      api(
        'Batch Statistical',
        ['/api/v1/statistics/batch', '/statistics/batch/v1'],
        statisticalRoutes(context),
      ),
      api('Async Process', ['/api/v1/async/process', '/async/v1/process'], asyncRoutes(context)),
    ],
  }
}
