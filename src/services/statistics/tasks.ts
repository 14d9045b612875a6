// The part of statistics that runs in a render thread.
import { planInterval, type SeriesJob, summarizeInterval } from '../../engine/statistics/series.js'
import { task } from '../../platform/threads/index.js'
import { type Job, toolsFor } from '../process/tasks.js'

export type StatisticsJob = Job & SeriesJob

export const planTask = task('statistics.plan', (job: StatisticsJob, context, { signal }) =>
  planInterval(job, toolsFor(job, context, signal)),
)

export const summarizeTask = task('statistics.summarize', (job: StatisticsJob, context, { signal }) =>
  summarizeInterval(job, toolsFor(job, context, signal)),
)

export const statisticsTasks = [planTask, summarizeTask]
