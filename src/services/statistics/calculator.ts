import { splitTime } from '../../engine/statistics/intervals.js'
import type { Series } from '../../engine/statistics/series.js'
import type { Caller } from '../../platform/http/index.js'
import type { ThreadPool } from '../../platform/threads/index.js'
import { frameOf, type Renderer, type RenderOptions, runOptions } from '../process/index.js'
import type { StatisticalRequest } from './schemas.js'
import { estimateTask, type StatisticsJob, seriesTask } from './tasks.js'

/** Time series of statistics: `prepare` a job, then `estimate` or `calculate` it. */
export class Calculator {
  readonly #threads: ThreadPool
  readonly #renderer: Renderer

  constructor(threads: ThreadPool, renderer: Renderer) {
    this.#threads = threads
    this.#renderer = renderer
  }

  /** Finds the scenes of all intervals at once. Not to be called inside a transaction. */
  async prepare(
    caller: Caller,
    { input, aggregation, calculations }: StatisticalRequest,
  ): Promise<StatisticsJob> {
    const { timeRange, aggregationInterval, evalscript } = aggregation
    const last = aggregationInterval.lastIntervalBehavior ?? aggregation.lastIntervalBehavior ?? 'SKIP'
    const intervals = splitTime(timeRange, aggregationInterval.of, last)
    const searched = { from: timeRange.from, to: intervals.at(-1)?.to ?? timeRange.to }
    const data = input.data.map((entry) => ({
      ...entry,
      dataFilter: { ...entry.dataFilter, timeRange: searched },
    }))
    const job = await this.#renderer.prepare(caller, {
      ...frameOf(input.bounds, aggregation),
      data,
      evalscript,
    })
    return { ...job, intervals, calculations: calculations ?? {} }
  }

  /** Checks the script against the calculations, and gives the cost in processing units. Opens no file. */
  estimate(job: StatisticsJob, options?: RenderOptions): Promise<number> {
    return this.#threads.run(estimateTask, job, { ...runOptions(job, options), answer: undefined })
  }

  calculate(job: StatisticsJob, options?: RenderOptions): Promise<Series> {
    return this.#threads.run(seriesTask, job, runOptions(job, options))
  }
}
