// The part of statistics that runs in a render thread.
import { planInterval, type SeriesJob, summarizeInterval } from '../../engine/statistics/series.js'
import { task } from '../../platform/threads/index.js'
import { type AuthorizedRender, renderContextFor } from '../process/tasks.js'

export type StatisticsJob = AuthorizedRender & SeriesJob

export const planTask = task('statistics.plan', (job: StatisticsJob, context, { signal }) =>
  planInterval(job, renderContextFor(job, context, signal)),
)

export const summarizeTask = task('statistics.summarize', (job: StatisticsJob, context, { signal }) =>
  summarizeInterval(job, renderContextFor(job, context, signal)),
)

export const statisticsTasks = [planTask, summarizeTask]
