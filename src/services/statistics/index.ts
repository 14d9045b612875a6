import type { Api } from '../../platform/http/index.js'
import type { Platform } from '../../platform/index.js'
import type { Process } from '../process/index.js'
import { Calculator } from './calculator.js'
import { statisticsApi } from './routes.js'

export type { Calculator } from './calculator.js'
export * from './schemas.js'
export type { StatisticsJob } from './tasks.js'

export interface Statistics {
  apis: Api[]
  calculator: Calculator
}

export function createStatistics(
  { threads }: Pick<Platform, 'threads'>,
  { renderer }: Pick<Process, 'renderer'>,
): Statistics {
  const calculator = new Calculator(threads, renderer)
  return { apis: [statisticsApi(calculator)], calculator }
}
