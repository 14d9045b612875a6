import { z } from 'zod'
import { MAX_BINS } from '../../engine/statistics/histogram.js'
import {
  EndSchema,
  EvalscriptSchema,
  InputSchema,
  PixelRuleSchema,
  SizeSchema,
  ZonedStartSchema,
} from '../process/index.js'

const LastIntervalBehavior = z.enum(['SKIP', 'SHORTEN', 'EXTEND']).nullish()

export const AggregationSchema = SizeSchema.extend({
  timeRange: z
    .object({ from: ZonedStartSchema, to: EndSchema })
    .transform(({ from: { time, offsetMinutes }, to }) => ({ from: time, to, offsetMinutes }))
    .refine(({ from, to }) => from <= to, 'from is after to'),
  aggregationInterval: z.object({
    of: z.string().describe('An ISO 8601 duration, such as P10D or P1M'),
    lastIntervalBehavior: LastIntervalBehavior,
  }),
  // Where the Python client's `other_args` puts it.
  lastIntervalBehavior: LastIntervalBehavior,
  evalscript: EvalscriptSchema,
})

/** Sentinel Hub's examples send these numbers as strings. */
const Numeric = z.union([z.number(), z.string().trim().min(1).transform(Number).pipe(z.number())])

const Histogram = z
  .object({
    bins: z
      .array(Numeric)
      .min(2)
      .max(MAX_BINS + 1)
      .refine(
        (edges) => edges.every((edge, i) => i === 0 || edge > Number(edges[i - 1])),
        'Edges must be in ascending order',
      ),
    nBins: Numeric.pipe(z.int().min(1).max(MAX_BINS)),
    binWidth: Numeric.pipe(z.number().positive()),
    lowEdge: Numeric,
    highEdge: Numeric,
  })
  .partial()
  .refine(
    ({ bins, nBins, binWidth }) => [bins, nBins, binWidth].filter(Boolean).length === 1,
    'Give exactly one of bins, nBins and binWidth',
  )
  .refine(
    ({ lowEdge = -Infinity, highEdge = Infinity }) => lowEdge < highEdge,
    'lowEdge must be below highEdge',
  )

const Statistics = z.object({
  percentiles: z.object({ k: z.array(Numeric.pipe(z.number().min(0).max(100))).max(1000) }).optional(),
})

export const CalculationsSchema = z.record(
  z.string(),
  z
    .object({ statistics: z.record(z.string(), Statistics), histograms: z.record(z.string(), Histogram) })
    .partial(),
)

export const StatisticalRequestSchema = z.object({
  input: InputSchema.extend({ pixelRule: PixelRuleSchema }),
  aggregation: AggregationSchema,
  calculations: CalculationsSchema.nullish(),
})

export type StatisticalRequest = z.infer<typeof StatisticalRequestSchema>
