import type { IntensityWindow } from './intensity.js'

const CELL = 7
/** Standardised values span about four deviations. */
const RANGE = 4
const STABILISER = (0.03 * RANGE) ** 2

/**
 * From 0 to 1, for standardised patches: their structural similarity, times one less their normalised root mean
 * square error. The similarity leaves out SSIM's brightness term, as two dates differ in that anyway.
 */
export function matchingScore(a: IntensityWindow, b: IntensityWindow): number {
  let [similarity, squaredError, cells] = [0, 0, 0]
  for (let top = 0; top + CELL <= a.height; top += CELL) {
    for (let left = 0; left + CELL <= a.width; left += CELL) {
      const { meanA, meanB, squares, product } = momentsOf(a, b, top * a.width + left)
      if (Number.isNaN(product)) continue
      similarity +=
        (2 * (product - meanA * meanB) + STABILISER) / (squares - meanA ** 2 - meanB ** 2 + STABILISER)
      squaredError += squares - 2 * product
      cells++
    }
  }
  if (cells === 0) return 0
  return Math.max(similarity / cells, 0) * (1 - Math.sqrt(Math.max(squaredError, 0) / cells) / RANGE)
}

function momentsOf(a: IntensityWindow, b: IntensityWindow, start: number) {
  const moments = { meanA: 0, meanB: 0, squares: 0, product: 0 }
  const share = 1 / CELL ** 2
  for (let row = 0; row < CELL; row++) {
    for (let i = start + row * a.width, end = i + CELL; i < end; i++) {
      const x = a.values[i]!
      const y = b.values[i]!
      moments.meanA += share * x
      moments.meanB += share * y
      moments.squares += share * (x * x + y * y)
      moments.product += share * x * y
    }
  }
  return moments
}
