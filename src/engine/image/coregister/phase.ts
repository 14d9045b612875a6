import FFT from 'fft.js'
import type { Point } from '../../geo/affine.js'
import type { IntensityWindow } from './intensity.js'

/** In cycles per pixel. Higher frequencies are mostly aliasing and noise, which bias the result towards whole pixels. */
const CUTOFF = 0.25

/** How far to move `target`, right and down, to align it with `anchor`, by phase correlation. Both are standardised. */
export function shiftBetween(anchor: IntensityWindow, target: IntensityWindow): Point {
  const side = 2 ** Math.ceil(Math.log2(Math.max(anchor.width, anchor.height)))
  const cross = crossPower(spectrumOf(anchor, side), spectrumOf(target, side), side)
  const surface = transform(cross, side, true)
  let peak = 0
  for (let i = 0; i < side * side; i++) if (surface[2 * i]! > surface[2 * peak]!) peak = i
  let best: Point = [signed(peak % side, side), signed(Math.floor(peak / side), side)]
  for (const step of [0.2, 0.04, 0.008]) best = highestNear(cross, side, best, step)
  return best
}

const signed = (index: number, side: number) => (index >= side / 2 ? index - side : index)

/** Complex numbers are interleaved. The values are tapered, because the edges would otherwise correlate. */
function spectrumOf({ width, height, values }: IntensityWindow, side: number): Float64Array {
  const fade = (at: number, length: number) => Math.sin((Math.PI * (at + 0.5)) / length) ** 2
  const padded = new Float64Array(2 * side * side)
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) {
      padded[2 * (y * side + x)] = (values[y * width + x] || 0) * fade(x, width) * fade(y, height)
    }
  }
  return transform(padded, side, false)
}

/** Each pass transforms the rows and writes them as columns. */
function transform(values: Float64Array, side: number, inverse: boolean): Float64Array {
  const fft = new FFT(side)
  const row = new Float64Array(2 * side)
  const pass = (from: Float64Array) => {
    const to = new Float64Array(from.length)
    for (let y = 0; y < side; y++) {
      fft[inverse ? 'inverseTransform' : 'transform'](row, from.subarray(2 * y * side, 2 * (y + 1) * side))
      for (let x = 0; x < side; x++) {
        to[2 * (x * side + y)] = row[2 * x]!
        to[2 * (x * side + y) + 1] = row[2 * x + 1]!
      }
    }
    return to
  }
  return pass(pass(values))
}

function crossPower(a: Float64Array, b: Float64Array, side: number): Float64Array {
  const cross = new Float64Array(a.length)
  for (let i = 0; i < a.length; i += 2) {
    const frequency = Math.hypot(signed((i / 2) % side, side), signed(Math.floor(i / 2 / side), side)) / side
    if (frequency > CUTOFF) continue
    const real = a[i]! * b[i]! + a[i + 1]! * b[i + 1]!
    const imaginary = a[i + 1]! * b[i]! - a[i]! * b[i + 1]!
    const magnitude = Math.hypot(real, imaginary) + 1e-12
    cross[i] = real / magnitude
    cross[i + 1] = imaginary / magnitude
  }
  return cross
}

/** The highest of 11 by 11 points of the correlation, each summed from the spectrum. */
function highestNear(cross: Float64Array, side: number, [x0, y0]: Point, step: number): Point {
  const reach = Math.floor(CUTOFF * side)
  const frequencies = Array.from({ length: 2 * reach + 1 }, (_, i) => i - reach)
  const turns = (shift: number) => frequencies.map((k) => (2 * Math.PI * k * shift) / side)
  let best = { height: -Infinity, at: [x0, y0] as Point }
  for (let i = -5; i <= 5; i++) {
    const across = turns(x0 + i * step).map((angle) => ({ cos: Math.cos(angle), sin: Math.sin(angle) }))
    const rows = frequencies.map((v) => {
      const sum = { real: 0, imaginary: 0 }
      for (const [k, { cos, sin }] of across.entries()) {
        const at = 2 * (((v + side) % side) * side + ((k - reach + side) % side))
        sum.real += cross[at]! * cos - cross[at + 1]! * sin
        sum.imaginary += cross[at]! * sin + cross[at + 1]! * cos
      }
      return sum
    })
    for (let j = -5; j <= 5; j++) {
      const down = turns(y0 + j * step)
      const height = rows.reduce(
        (sum, row, k) => sum + row.real * Math.cos(down[k]!) - row.imaginary * Math.sin(down[k]!),
        0,
      )
      if (height > best.height) best = { height, at: [x0 + i * step, y0 + j * step] }
    }
  }
  return best.at
}
