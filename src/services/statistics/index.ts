import type { Api } from '../../platform/http/index.js'
import type { Platform } from '../../platform/index.js'
import type { Process } from '../process/index.js'
import { statisticsApi } from './routes.js'
import { StatisticsService } from './statistics-service.js'

export * from './schemas.js'
export type { StatisticsService } from './statistics-service.js'

export interface Statistics {
  apis: Api[]
  statisticsService: StatisticsService
}

export function createStatistics(
  { threads }: Pick<Platform, 'threads'>,
  { renderer }: Pick<Process, 'renderer'>,
): Statistics {
  const statisticsService = new StatisticsService(threads, renderer)
  return { apis: [statisticsApi(statisticsService)], statisticsService }
}
