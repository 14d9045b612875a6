import { getMaxListeners, setMaxListeners } from 'node:events'
import { splitTime } from '../../engine/statistics/intervals.js'
import { type IntervalRunner, planSeries, runSeries, type Series } from '../../engine/statistics/series.js'
import type { Caller } from '../../platform/http/index.js'
import type { ThreadPool } from '../../platform/threads/index.js'
import { outputGridOf, type Renderer, type RenderOptions, runOptions } from '../process/index.js'
import type { StatisticalRequest } from './schemas.js'
import { planTask, type StatisticsJob, summarizeTask } from './tasks.js'

/** One interval can wait for storage or its script while the other computes. */
const INTERVALS_PER_THREAD = 2

/** Time series of statistics: `prepare` a job, then `estimate` or `calculate` it. */
export class StatisticsService {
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
    const grid = outputGridOf(input.bounds, aggregation)
    const job = await this.#renderer.prepare(caller, { ...grid, data, evalscript })
    return { ...job, intervals, calculations: calculations ?? {} }
  }

  /** Checks the script against the calculations, and returns the cost in processing units. Opens no file. */
  async estimate(job: StatisticsJob, options: RenderOptions = {}): Promise<number> {
    return (await planSeries(job, this.#runner(options))).units
  }

  async calculate(job: StatisticsJob, options: RenderOptions = {}): Promise<Series> {
    const runner = this.#runner(options)
    const { intervals, units } = await planSeries(job, runner)
    await options.spend?.(units)
    return runSeries({ ...job, intervals }, runner)
  }

  /** An interactive request runs its intervals in parallel. A job already runs its features in parallel. */
  #runner({ signal, background = false }: RenderOptions): IntervalRunner<StatisticsJob> {
    const threads = this.#threads
    const atOnce = background ? 1 : INTERVALS_PER_THREAD * threads.size
    // Each running interval adds a listener to the signal.
    if (signal && !background) setMaxListeners(getMaxListeners(signal) + atOnce, signal)
    const options = (job: StatisticsJob) => runOptions(job, { signal, background })
    return {
      signal,
      atOnce,
      plan: (job) => threads.run(planTask, job, options(job)),
      summarize: (job) => threads.run(summarizeTask, job, options(job)),
    }
  }
}
