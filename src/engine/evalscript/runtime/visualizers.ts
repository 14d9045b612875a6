// Simple scripts build a visualizer for every pixel, so constructors must be as fast as `process`.
import type { Rgb } from './helpers.js'
import { blueRed, greenWhite, oceanColor, redTemperature, type Stop } from './ramps.js'

abstract class Visualizer<Result> {
  abstract process(value: number): Result

  processList(values: number[]): Result[] {
    const results: Result[] = []
    for (let i = 0; i < values.length; i++) results.push(this.process(values[i]!))
    return results
  }
}

abstract class Palette extends Visualizer<Rgb> {
  /** Ascending. */
  protected readonly positions: number[] = []
  /** Three for each position, from 0 to 255. */
  protected readonly channels: number[] = []
  private recent = 0

  constructor(stops: Stop[]) {
    super()
    if (!Array.isArray(stops) || stops.length === 0) {
      throw new TypeError('A visualizer needs a list of [value, colour] pairs')
    }
    const ascending = stops.every((stop, i) => i === 0 || stop[0] >= stops[i - 1]![0])
    for (const stop of ascending ? stops : stops.toSorted((a, b) => a[0] - b[0])) {
      const color = stop[1]
      this.positions.push(stop[0])
      if (typeof color === 'object') this.channels.push(color[0]! * 255, color[1]! * 255, color[2]! * 255)
      else this.channels.push((color >> 16) & 255, (color >> 8) & 255, color & 255)
    }
  }

  /** An older name. */
  getColorFromValue(value: number): Rgb {
    return this.process(value)
  }

  /** The last stop at or below a value, or the first. Neighbouring pixels are alike, so it starts from the previous answer. */
  protected stopAt(value: number): number {
    const { positions } = this
    const last = positions.length - 1
    let i = this.recent
    while (i > 0 && value < positions[i]!) i--
    while (i < last && !(value < positions[i + 1]!)) i++
    this.recent = i
    return i
  }
}

export class ColorMapVisualizer extends Palette {
  static createDefaultColorMap(): ColorMapVisualizer {
    return new ColorMapVisualizer([
      [-1.0, 0x000000],
      [-0.2, 0xff0000],
      [-0.1, 0x9a0000],
      [0.0, 0x660000],
      [0.1, 0xffff33],
      [0.2, 0xcccc33],
      [0.3, 0x666600],
      [0.4, 0x33ffff],
      [0.5, 0x33cccc],
      [0.6, 0x006666],
      [0.7, 0x33ff33],
      [0.8, 0x33cc33],
      [0.9, 0x006600],
    ])
  }

  process(value: number): Rgb {
    const { channels } = this
    const at = 3 * this.stopAt(value)
    return [channels[at]! / 255, channels[at + 1]! / 255, channels[at + 2]! / 255]
  }
}

/** Moves the stops so that `from` maps to `min` and `to` to `max`. */
function stretch(stops: Stop[], from: number, to: number, min: number, max: number): Stop[] {
  return stops.map((stop) => {
    const share = from === to ? 0 : (stop[0] - from) / (to - from)
    return [min * (1 - share) + max * share, stop[1]]
  })
}

function fit(stops: Stop[], min: number | undefined, max: number | undefined): Stop[] {
  if (min === undefined && max === undefined) return stops
  const first = stops[0]![0]
  const last = stops.at(-1)![0]
  return stretch(stops, first, last, min ?? first, max ?? last)
}

export class ColorRampVisualizer extends Palette {
  constructor(stops: Stop[], min?: number, max?: number) {
    super(fit(stops, min, max))
  }

  static createRedTemperature(min = 0, max = 1): ColorRampVisualizer {
    return new ColorRampVisualizer(redTemperature, min, max)
  }

  static createWhiteGreen(min = 0, max = 1): ColorRampVisualizer {
    return new ColorRampVisualizer(greenWhite, min, max)
  }

  static createBlueRed(min = 0, max = 1): ColorRampVisualizer {
    return new ColorRampVisualizer(blueRed, min, max)
  }

  static createOceanColor(min = 0, max = 1): ColorRampVisualizer {
    return new ColorRampVisualizer(oceanColor, min, max)
  }

  inverse(): ColorRampVisualizer {
    const { positions, channels } = this
    const ends = positions[0]! + positions.at(-1)!
    const stops = positions.map((position, i): Stop => {
      return [ends - position, channels.slice(3 * i, 3 * i + 3).map((channel) => channel / 255)]
    })
    return new ColorRampVisualizer(stops.reverse())
  }

  // With a single array literal to return, the compiler can keep the colour in registers.
  process(value: number): Rgb {
    const { positions, channels } = this
    const i = this.stopAt(value)
    const between = i < positions.length - 1 && value > positions[i]!
    const t = between ? (value - positions[i]!) / (positions[i + 1]! - positions[i]!) : 0
    const low = 3 * i
    const high = between ? low + 3 : low
    return [
      blend(channels[low]!, channels[high]!, t),
      blend(channels[low + 1]!, channels[high + 1]!, t),
      blend(channels[low + 2]!, channels[high + 2]!, t),
    ]
  }
}

const blend = (low: number, high: number, t: number): number => ((low + (high - low) * t + 0.5) | 0) / 255

/** The older ramp, whose stops run from 1 at `min` to 0 at `max`. */
export class ColorGradientVisualizer extends ColorRampVisualizer {
  constructor(stops: Stop[], min = 0, max = 1) {
    super(stretch(stops, 1, 0, min, max))
  }
}

const KNEE = 0.92

export class DefaultVisualizer extends Visualizer<number> {
  declare readonly minValue: number
  declare readonly maxValue: number
  declare readonly gain: number
  declare readonly offset: number
  declare readonly gamma: number

  constructor(minValue = 0, maxValue = 1, gain = 1, offset = 0, gamma = 1) {
    super()
    this.minValue = minValue
    this.maxValue = maxValue
    this.gain = gain
    this.offset = offset
    this.gamma = gamma
  }

  protected stretch(value: number): number {
    const linear = (this.gain * (value - this.minValue)) / (this.maxValue - this.minValue) + this.offset
    if (!(linear > 0)) return 0
    return this.gamma === 1 ? linear : linear ** this.gamma
  }

  process(value: number): number {
    return Math.min(this.stretch(value), 1)
  }
}

export class HighlightCompressVisualizer extends DefaultVisualizer {
  override process(value: number): number {
    const level = this.stretch(value)
    const compressed = level > KNEE && this.maxValue > 0 && this.maxValue < 1
    return Math.min(compressed ? KNEE + ((level - KNEE) * 2) / 27 : level, 1)
  }
}

export class HighlightCompressVisualizerSingle extends Visualizer<number[]> {
  private readonly scalar: HighlightCompressVisualizer

  constructor(...settings: ConstructorParameters<typeof HighlightCompressVisualizer>) {
    super()
    this.scalar = new HighlightCompressVisualizer(...settings)
  }

  process(value: number): number[] {
    return [this.scalar.process(value)]
  }
}

export class Identity {
  process(value: number | number[]): number[] {
    return Array.isArray(value) ? value : [value]
  }

  processList(values: number[]): number[] {
    return values
  }
}
