import { type Histogram, type HistogramSpec, histogramOf } from './histogram.js'

export interface BandCalculation {
  /** From 0 to 100. */
  percentiles?: number[] | undefined
  histogram?: HistogramSpec | undefined
}

/** JSON has no NaN or infinity, so those are strings. */
type Figure = number | string

export interface BandStatistics {
  stats: Record<'min' | 'max' | 'mean' | 'stDev', Figure> & {
    sampleCount: number
    noDataCount: number
    percentiles?: Record<string, Figure>
  }
  histogram?: Histogram
}

const figure = (value: number): Figure => (Number.isFinite(value) ? value : String(value))

export const keepsValues = ({ percentiles, histogram }: BandCalculation): boolean =>
  Boolean(percentiles ?? histogram)

/** Gathers one band's statistics block by block. It keeps the values only for percentiles and histograms. */
export class BandSummary {
  readonly #calculation: BandCalculation
  readonly #pixels: number
  readonly #values: Float32Array | undefined
  #count = 0
  #min = Number.POSITIVE_INFINITY
  #max = Number.NEGATIVE_INFINITY
  #sum = 0
  /** The sum of squared distances from the mean. */
  #spread = 0

  constructor(pixels: number, calculation: BandCalculation) {
    this.#calculation = calculation
    this.#pixels = pixels
    this.#values = keepsValues(calculation) ? new Float32Array(pixels) : undefined
  }

  add(values: Float32Array): void {
    const count = values.length
    if (count === 0) return
    let [sum, min, max, spread] = [0, this.#min, this.#max, 0]
    for (let i = 0; i < count; i++) {
      const value = values[i]!
      sum += value
      if (value < min) min = value
      if (value > max) max = value
    }
    const mean = sum / count
    for (let i = 0; i < count; i++) spread += (values[i]! - mean) ** 2

    // Chan's rule for joining two variances, which stays exact where a sum of squares would cancel.
    const before = this.#count
    if (before > 0) spread += ((mean - this.#sum / before) ** 2 * before * count) / (before + count)
    this.#values?.set(values, before)
    this.#count += count
    this.#sum += sum
    this.#spread += spread
    this.#min = min
    this.#max = max
  }

  finish(): BandStatistics {
    const { percentiles, histogram } = this.#calculation
    const count = this.#count
    const sorted = this.#values?.subarray(0, count).sort() ?? new Float32Array(0)
    const nearestRank = (k: number) =>
      sorted[Math.max(1, Math.ceil((k * count) / 100 - 1e-9)) - 1] ?? Number.NaN
    return {
      stats: {
        min: figure(count > 0 ? this.#min : Number.NaN),
        max: figure(count > 0 ? this.#max : Number.NaN),
        mean: figure(this.#sum / count),
        stDev: figure(Math.sqrt(this.#spread / count)),
        sampleCount: this.#pixels,
        noDataCount: this.#pixels - count,
        ...(percentiles && {
          percentiles: Object.fromEntries(
            percentiles.map((k) => [Number.isInteger(k) ? k.toFixed(1) : String(k), figure(nearestRank(k))]),
          ),
        }),
      },
      ...(histogram && { histogram: histogramOf(sorted, histogram) }),
    }
  }
}
