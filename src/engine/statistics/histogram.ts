import { badRequest } from '../../errors.js'
import type { Distribution } from './distribution.js'

export const MAX_BINS = 10_000

export interface HistogramSpec {
  bins?: number[] | undefined
  nBins?: number | undefined
  binWidth?: number | undefined
  lowEdge?: number | undefined
  highEdge?: number | undefined
}

export interface Histogram {
  bins: { lowEdge: number; highEdge: number; count: number }[]
  overflowCount: number
  underflowCount: number
}

/** `min` and `max` are the default edges. If they are needed and there are no values, there are no bins. */
function edgesOf(
  { bins, nBins, binWidth, lowEdge, highEdge }: HistogramSpec,
  min: number,
  max: number,
): number[] {
  if (bins) return bins
  const low = lowEdge ?? Math.min(min, highEdge ?? min)
  const high = highEdge ?? Math.max(max, low)
  if (!Number.isFinite(high - low)) return []
  const width = binWidth ?? (high - low) / nBins!
  // The tolerance gives seven bins for 0 to 2.1 by 0.3, although the quotient is slightly above 7.
  const count = high === low ? 1 : (nBins ?? Math.max(1, Math.ceil((high - low) / width - 1e-9)))
  if (count > MAX_BINS) {
    throw badRequest(
      `Bins of ${width} from ${low} to ${high} would be more than the limit of ${MAX_BINS}. Use a larger binWidth.`,
    )
  }
  const edges = Array.from({ length: count + 1 }, (_, i) => low + i * width)
  edges[count] = binWidth === undefined || highEdge !== undefined ? high : Math.max(high, edges[count]!)
  return edges
}

/** A bin includes its low edge, and the last one its high edge too. */
export function histogramOf(values: Distribution, spec: HistogramSpec): Histogram {
  const edges = edgesOf(spec, ...values.finiteRange)
  // Values are 32-bit, so edges are compared as such: a script's 0.7 belongs in the bin that starts at 0.7.
  const ranks = edges
    .map(Math.fround)
    .map((edge, i) => values.weightWhile((value) => (i === edges.length - 1 ? value <= edge : value < edge)))
  return {
    bins: edges
      .slice(1)
      .map((highEdge, i) => ({ lowEdge: edges[i]!, highEdge, count: ranks[i + 1]! - ranks[i]! })),
    overflowCount: values.total - (ranks.at(-1) ?? values.total),
    underflowCount: ranks[0] ?? 0,
  }
}
