import { isTransient, SwathError } from '../../errors.js'
import { processingUnits, valuesOf } from '../render/cost.js'
import { type Item, textOf } from '../render/item.js'
import type { RenderJob, RenderTools } from '../render/job.js'
import { checkBudget, render } from '../render/render.js'
import { isoSeconds, tooManyScenes } from '../render/sources.js'
import type { Interval } from './intervals.js'
import { type Calculations, type OutputStatistics, planSummary, summarize } from './summarize.js'

/** The render's items are those of the whole time range. */
export interface SeriesJob extends RenderJob {
  intervals: Interval[]
  calculations: Calculations
}

interface Entry {
  interval: { from: string; to: string }
  outputs?: OutputStatistics
  error?: { type: 'BAD_REQUEST' | 'EXECUTION_ERROR'; message: string }
}

export interface Series {
  data: Entry[]
  status: 'OK' | 'PARTIAL'
  geometryPixelCount?: number | undefined
}

const MIN_UNITS = 0.01

function isDuring({ time, properties }: Item, { from, to }: Interval): boolean {
  if (properties['swath:undated'] === true) return true
  // An item with no instant of its own stands for its whole period.
  const end = properties.datetime ? Number.NaN : Date.parse(textOf(properties.end_datetime) ?? '')
  return time < to && (time >= from || end > from)
}

function jobDuring(job: SeriesJob, interval: Interval): RenderJob {
  const inputs = job.inputs.map((input) => ({
    ...input,
    ...interval,
    items: input.items.filter((item) => isDuring(item, interval)),
    specimen: input.specimen ?? input.items[0],
  }))
  return { ...job, inputs }
}

/** The intervals that have scenes, and their cost. Reads no pixel, and fails on a script that could never run. */
export async function planSeries(
  job: SeriesJob,
  tools: RenderTools,
): Promise<{ intervals: Interval[]; units: number }> {
  const truncated = job.inputs.find((input) => input.truncated)
  if (truncated) throw tooManyScenes(truncated)
  const candidates = job.intervals.filter((interval) =>
    job.inputs.some(({ items }) => items.some((item) => isDuring(item, interval))),
  )
  const intervals: Interval[] = []
  let [units, values] = [0, 0]
  for (const interval of candidates.length > 0 ? candidates : job.intervals.slice(0, 1)) {
    await render(jobDuring(job, interval), tools, async (plan) => {
      planSummary(plan, job.calculations)
      if (plan.sceneCounts.found === 0) return
      intervals.push(interval)
      units += processingUnits(plan.workload)
      values += valuesOf(plan.workload)
      checkBudget(values)
    })
  }
  return { intervals, units: Math.max(MIN_UNITS, units) }
}

/** Each interval is a render of its own. One that fails says why; if all do, so does the whole. */
export async function runSeries(job: SeriesJob, tools: RenderTools): Promise<Series> {
  const series: Series = { data: [], status: 'OK' }
  const failures: SwathError[] = []
  for (const range of job.intervals) {
    const interval = { from: isoSeconds(range.from), to: isoSeconds(range.to) }
    try {
      const { outputs, geometryPixelCount } = await render(jobDuring(job, range), tools, (plan) =>
        summarize(plan, planSummary(plan, job.calculations)),
      )
      series.data.push({ interval, outputs })
      series.geometryPixelCount = geometryPixelCount
    } catch (error) {
      // A script that met a limit of the sandbox would only meet it again.
      if (!(error instanceof SwathError) || error.details?.limit || tools.signal?.aborted) throw error
      // Clients ask again for an EXECUTION_ERROR.
      const type = isTransient(error) ? 'EXECUTION_ERROR' : 'BAD_REQUEST'
      series.data.push({ interval, error: { type, message: error.message } })
      series.status = 'PARTIAL'
      failures.push(error)
    }
  }
  if (failures.length > 0 && failures.length === series.data.length) throw failures[0]
  return series
}
