// The helper functions of evalscripts. All but a few run once for every pixel.

export type Rgb = [red: number, green: number, blue: number]

export const JAVA_DOUBLE_MAX_VAL = Number.MAX_VALUE

export function int2rgb(color: number): Rgb {
  return [(color >> 16) & 255, (color >> 8) & 255, color & 255]
}

export function rgb2int(color: Rgb): number {
  return (color[0] << 16) | (color[1] << 8) | color[2]
}

export function normalizeRGB(color: number[]): number[] {
  return color.map((channel) => channel / 255)
}

/** `alpha` is the weight of the first colour. Older scripts pass colours packed in integers. */
export function combine(
  first: number | number[],
  second: number | number[],
  alpha: number,
): number | number[] {
  const a = typeof first === 'number' ? int2rgb(first) : first
  const b = typeof second === 'number' ? int2rgb(second) : second
  const mixed = a.map((channel, i) => channel * alpha + b[i]! * (1 - alpha))
  return typeof first === 'number' ? rgb2int(mixed.map(Math.round) as Rgb) : mixed
}

export function index(x: number, y: number): number {
  const sum = x + y
  return sum === 0 ? 0 : (x - y) / sum
}

export function inverse(x: number): number {
  return x === 0 ? JAVA_DOUBLE_MAX_VAL : 1 / x
}

/** Scripts pass more values than limits, and the other way round. */
const lastPair = (limits: unknown[], values: unknown[]): number => Math.min(limits.length, values.length) - 1

/** The value of the first limit at or above the input. */
export function valueMap<T>(value: number, limits?: number[], values?: T[]): T | number {
  if (!limits || !values) return value
  const last = lastPair(limits, values)
  let i = 0
  while (i < last && !(value <= limits[i]!)) i++
  return values[i]!
}

/** The value of the last limit at or below the input. */
export function colorMap<T>(value: number, limits: number[], values: T[]): T {
  const last = lastPair(limits, values)
  let i = 0
  while (i < last && !(value < limits[i + 1]!)) i++
  return values[i]!
}

/** Interpolates numbers or colours between limits, and clamps to the end values outside them. */
export function valueInterpolate(
  value: number,
  limits: number[],
  values: number[] | number[][],
): number | number[] {
  const last = lastPair(limits, values)
  let i = 0
  while (i <= last && !(value <= limits[i]!)) i++
  if (i === 0 || i > last) {
    const end = values[i === 0 ? 0 : last]!
    // A copy, because scripts go on to push an alpha value onto the result.
    return typeof end === 'number' ? end : end.slice()
  }
  const t = (value - limits[i - 1]!) / (limits[i]! - limits[i - 1]!)
  const low = values[i - 1]!
  if (typeof low === 'number') return low * (1 - t) + (values[i] as number) * t
  const high = values[i] as number[]
  const mixed: number[] = []
  for (let c = 0; c < low.length; c++) mixed.push(low[c]! * (1 - t) + high[c]! * t)
  return mixed
}

export const colorBlend = valueInterpolate

const named = (...names: string[]) => Object.fromEntries(names.map((name) => [name, name]))

export const SampleType = named('AUTO', 'INT8', 'UINT8', 'INT16', 'UINT16', 'FLOAT32')
export const Mosaicking = named('SIMPLE', 'ORBIT', 'TILE')
