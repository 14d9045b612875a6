// The part of statistics that runs in a render thread.
import { planSeries, runSeries, type Series, type SeriesJob } from '../../engine/statistics/series.js'
import { task } from '../../platform/threads/index.js'
import { type Job, toolsFor } from '../process/tasks.js'

export type StatisticsJob = Job & SeriesJob

export const estimateTask = task('statistics.estimate', async (job: StatisticsJob, context, { signal }) => {
  const { units } = await planSeries(job, toolsFor(job, context, signal))
  return units
})

/** Asks the main thread to approve the cost before it reads a pixel. */
export const seriesTask = task<StatisticsJob, Series, number>(
  'statistics.series',
  async (job, context, call) => {
    const tools = toolsFor(job, context, call.signal)
    const { intervals, units } = await planSeries(job, tools)
    await call.ask(units)
    return runSeries({ ...job, intervals }, tools)
  },
)

export const statisticsTasks = [estimateTask, seriesTask]
