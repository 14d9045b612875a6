import type { Window } from '../geo/grid.js'
import { type Floats, floatsLike } from './validity.js'

export interface LeeFilter {
  /** What the samples cover. */
  source: Window
  /** What the result covers, inside `source`. */
  window: Window
  /** In pixels. An even size reaches one pixel further right or down. */
  size: readonly [x: number, y: number]
  /** The equivalent number of looks. */
  looks: number
}

/**
 * Lee's filter for multiplicative noise: `mean + weight × (value − mean)`, where the weight is the share of the
 * variance around a pixel that speckle does not explain. NaN is no data.
 */
export function leeFilter(
  samples: Floats,
  { source, window, size: [sizeX, sizeY], looks }: LeeFilter,
): Floats {
  const filtered = floatsLike(samples, window.width * window.height)
  for (let i = 0; i < filtered.length; i++) {
    const x = window.left - source.left + (i % window.width)
    const y = window.top - source.top + Math.floor(i / window.width)
    const [left, right] = [Math.max(0, x - ((sizeX - 1) >> 1)), Math.min(source.width - 1, x + (sizeX >> 1))]
    const [top, bottom] = [Math.max(0, y - ((sizeY - 1) >> 1)), Math.min(source.height - 1, y + (sizeY >> 1))]
    let [count, sum, squares] = [0, 0, 0]
    for (let row = top; row <= bottom; row++) {
      for (let at = row * source.width + left; at <= row * source.width + right; at++) {
        const value = samples[at]!
        if (Number.isNaN(value)) continue
        count++
        sum += value
        squares += value * value
      }
    }
    const mean = sum / count
    const variance = squares / count - mean * mean
    const noise = (mean * mean) / looks
    const weight = variance > noise ? 1 - noise / variance : 0
    filtered[i] = mean + weight * (samples[y * source.width + x]! - mean)
  }
  return filtered
}
