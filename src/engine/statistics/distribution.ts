export type WeightedValue = [value: number, weight: number]

/** Counts the leading values that pass a test, by binary search. */
function rank(sorted: Float32Array, passes: (value: number) => boolean): number {
  let [low, high] = [0, sorted.length]
  while (low < high) {
    const middle = (low + high) >>> 1
    if (passes(sorted[middle]!)) low = middle + 1
    else high = middle
  }
  return low
}

/** A band's values in order. Only pixels on an edge have a weight other than 1, so they are kept apart. */
export class Distribution {
  readonly total: number
  readonly #whole: Float32Array
  readonly #partial: Float32Array
  /** The weight of the partial values before each one, and then of all. */
  readonly #before: Float64Array

  /** Sorts both in place. */
  constructor(whole: Float32Array, partial: WeightedValue[]) {
    partial.sort(([a], [b]) => a - b || 0)
    this.#whole = whole.sort()
    this.#partial = Float32Array.from(partial, ([value]) => value)
    this.#before = new Float64Array(partial.length + 1)
    for (const [i, [, weight]] of partial.entries()) this.#before[i + 1] = this.#before[i]! + weight
    this.total = whole.length + this.#before.at(-1)!
  }

  /** The weight of the lowest values, up to the first that fails the test. */
  weightWhile(passes: (value: number) => boolean): number {
    return rank(this.#whole, passes) + this.#before[rank(this.#partial, passes)]!
  }

  /** The least and the greatest finite value, or NaN. */
  get finiteRange(): [number, number] {
    const greatest = [this.#whole, this.#partial].flatMap(
      (values) => values[rank(values, (value) => value < Infinity) - 1] ?? [],
    )
    return [
      this.#firstAfter((value) => value === -Infinity),
      greatest.length > 0 ? Math.max(...greatest) : NaN,
    ]
  }

  /** By nearest rank: the least value that, with those below it, has `k` percent of the weight. */
  percentile(k: number): number {
    const wanted = (k * this.total) / 100 - 1e-9 * Math.min(1, this.total)
    return this.#firstAfter((value) => this.weightWhile((other) => other <= value) < wanted)
  }

  #firstAfter(passes: (value: number) => boolean): number {
    const firsts = [this.#whole, this.#partial].flatMap((values) => values[rank(values, passes)] ?? [])
    return firsts.length > 0 ? Math.min(...firsts) : NaN
  }
}
