import type { Point } from '../../geo/affine.js'
import type { Kernel } from '../../raster/warp/kernels.js'

/** Beyond this ratio the kernel stops growing, which bounds the memory of one pixel. */
const WIDEST = 1024

/**
 * GDAL's AveragedSource: the plain mean of the source pixels whose centres are in a target pixel. Where that is
 * smaller than they are, it takes the one under its corner.
 */
export function centreAverage(ratio: Point): Kernel {
  const [across, down] = ratio.map((size) => Math.min(size, WIDEST)) as Point
  function rangeOf(centre: number, size: number, count: number): Point {
    const start = centre - size / 2 + 1e-9
    const first = Math.min(Math.max(Math.floor(size < 1 ? start : start + 0.5), 0), count - 1)
    return [first, size < 1 ? first + 1 : Math.min(Math.floor(start + size + 0.5), count)]
  }
  return {
    margin: [Math.ceil(across / 2), Math.ceil(down / 2)],
    run({ samples, columns, rows, window }, output) {
      for (let i = 0; i < output.length; i++) {
        const [left, right] = rangeOf(columns[i]! - window.left, across, window.width)
        const [top, bottom] = rangeOf(rows[i]! - window.top, down, window.height)
        let [sum, count] = [0, 0]
        for (let row = top; row < bottom; row++) {
          for (let at = row * window.width + left, end = at + right - left; at < end; at++) {
            if (Number.isNaN(samples[at])) continue
            sum += samples[at]!
            count++
          }
        }
        output[i] = sum / count
      }
    },
  }
}
