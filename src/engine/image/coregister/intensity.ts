import type { Window } from '../../geo/grid.js'
import type { Image } from '../image.js'

/** The brightness of an image over a window, with NaN where there is none. */
export interface IntensityWindow {
  width: number
  height: number
  values: Float64Array
}

export async function readIntensity(image: Image, window: Window): Promise<IntensityWindow> {
  const values = new Float64Array(window.width * window.height)
  const planes = await image.read(window)
  if (!planes) values.fill(Number.NaN)
  for (const plane of planes ?? []) {
    for (let i = 0; i < values.length; i++)
      values[i]! += plane.mask?.[i] === 0 ? Number.NaN : plane.values[i]!
  }
  return { width: window.width, height: window.height, values }
}

/** Both with mean 0 and deviation 1 over the pixels that they share, and NaN elsewhere. `undefined` if one is constant. */
export function standardised(
  a: IntensityWindow,
  b: IntensityWindow,
): [IntensityWindow, IntensityWindow] | undefined {
  const shared = (_: number, i: number) => Number.isFinite(a.values[i]! + b.values[i]!)
  const [first, second] = [a, b].map((patch) => {
    const known = patch.values.filter(shared)
    const mean = known.reduce((sum, value) => sum + value, 0) / known.length
    const deviation = Math.sqrt(known.reduce((sum, value) => sum + (value - mean) ** 2, 0) / known.length)
    if (!(deviation > 0)) return undefined
    return {
      ...patch,
      values: patch.values.map((value, i) => (shared(value, i) ? (value - mean) / deviation : Number.NaN)),
    }
  })
  return first && second && [first, second]
}
