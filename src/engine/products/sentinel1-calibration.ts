// Turns the amplitudes of a Sentinel-1 GRD image into backscatter: DN² ÷ A², with A from the product's look-up table.
import { unreadable } from '../../errors.js'
import { decodeText } from '../../text.js'
import type { Files } from '../files.js'
import type { Bbox, Window } from '../geo/grid.js'
import { locate } from '../locate.js'
import type { RasterCache } from '../raster/cache.js'
import { readWhole } from '../raster/ranges.js'
import { type Raster, type RasterRef, withRead } from '../raster/raster.js'
import type { Samples } from '../raster/samples.js'
import { checkComplete, elementsIn, numberIn, textIn } from './readers/metadata.js'

/** ESA's have about 1 MiB. */
const MAX_BYTES = 16 * 2 ** 20
const MAX_VECTORS = 10_000

/** The table's values along one line of the original image. */
interface Vector {
  line: number
  pixels: Float64Array
  values: Float64Array
}

export function parseCalibration(href: string, xml: string, table: string): Vector[] {
  checkComplete(href, xml)
  const invalid = (reason: string) => unreadable(`${href} is not a valid calibration file: ${reason}.`)
  const elements = elementsIn(xml, 'calibrationVector')
  if (elements.length === 0 || elements.length > MAX_VECTORS)
    throw invalid(`it has ${elements.length} vectors, and must have 1 to ${MAX_VECTORS}`)
  const vectors = elements.map(({ content }) => {
    const list = (name: string) => Float64Array.from(textIn(content, name)?.split(/\s+/) ?? [], Number)
    const [line = Number.NaN, pixels, values] = [numberIn(content, 'line'), list('pixel'), list(table)]
    if (pixels.length < 2 || !ascends(pixels)) throw invalid('the pixels of a vector do not ascend')
    if (values.length !== pixels.length || !values.every((value) => value > 0 && value < Infinity))
      throw invalid(`a vector lacks a positive ${table} for each pixel`)
    return { line, pixels, values }
  })
  if (!ascends(Float64Array.from(vectors, ({ line }) => line))) throw invalid('its lines do not ascend')
  return vectors
}

const ascends = (numbers: Float64Array) =>
  numbers.every((value, i) => Number.isFinite(value) && (i === 0 || value > numbers[i - 1]!))

/** The raster must have control points. An amplitude of 0 is no data. */
export async function withBackscatter(
  raster: Raster,
  files: Files,
  cache: RasterCache,
  { calibration, revision }: RasterRef,
): Promise<Raster> {
  const { table, ...locations } = calibration!
  // Checks access before the cache is used.
  const file = files.open(await locate(files, locations))
  const { vectors } = await cache.get(
    JSON.stringify(['calibration', file.href, table, revision]),
    async () => {
      const { bytes } = await readWhole(file, MAX_BYTES)
      const vectors = parseCalibration(file.href, decodeText(bytes), table)
      return {
        vectors,
        byteLength: vectors.reduce((sum, { values }) => sum + 256 + 2 * values.byteLength, 0),
      }
    },
  )
  const [full] = raster.levels
  const { span } = raster.controlPoints!
  const reduction = reductionOf(span, vectors[0]!.pixels)

  async function read(level: number, window: Window, bands: readonly number[]) {
    const { width, height } = raster.levels[level]!
    // The table is indexed by the centres of the original's pixels.
    const original = (first: number, length: number, size: number, origin: number) =>
      Float64Array.from({ length }, (_, i) => ((first + i + 0.5) * size - origin) * reduction - 0.5)
    const pixels = original(window.left, window.width, full.width / width, span[0])
    const lines = original(window.top, window.height, full.height / height, span[1])
    const planes = await raster.read(level, window, bands)
    return planes.map((plane) => ({ ...plane, values: calibrate(plane.values, vectors, pixels, lines) }))
  }
  const bands = raster.bands.map(() => ({ dataType: 'float32' as const, unit: 'LINEAR_POWER' }))
  return { ...withRead(raster, read), bands }
}

/**
 * How many of the original's pixels one pixel spans. The control points and the table both reach from its first column
 * to its last, and gdal_translate moves the points when it clips or shrinks an image.
 */
function reductionOf([left, , right]: Bbox, pixels: Float64Array): number {
  const [columns, last] = [right - left, pixels.at(-1)!]
  return columns > Math.max(pixels.at(-2)!, last / 2) && columns <= last + 1 ? 1 : last / columns
}

function calibrate(amplitudes: Samples, vectors: Vector[], pixels: Float64Array, lines: Float64Array) {
  const power = new Float32Array(amplitudes.length)
  const tableLines = Float64Array.from(vectors, ({ line }) => line)
  const resampled: Float64Array[] = []
  const vectorAt = (index: number) => {
    const { pixels: known, values } = vectors[index]!
    resampled[index] ??= pixels.map((pixel) => {
      const [before, after, share] = between(known, pixel)
      return values[before]! + share * (values[after]! - values[before]!)
    })
    return resampled[index]
  }
  for (const [row, line] of lines.entries()) {
    const [before, after, share] = between(tableLines, line)
    const [above, below] = [vectorAt(before), vectorAt(after)]
    for (let column = 0, at = row * pixels.length; column < pixels.length; column++, at++) {
      const ratio = amplitudes[at]! / (above[column]! + share * (below[column]! - above[column]!))
      power[at] = ratio === 0 ? Number.NaN : ratio * ratio
    }
  }
  return power
}

/** The two entries around a position, and how far it is towards the second. Beyond the ends, the nearest entry. */
function between(ascending: Float64Array, position: number): [number, number, number] {
  let [low, high] = [0, ascending.length - 1]
  while (high - low > 1) {
    const middle = (low + high) >> 1
    if (ascending[middle]! <= position) low = middle
    else high = middle
  }
  const share = (position - ascending[low]!) / (ascending[high]! - ascending[low]! || 1)
  return [low, high, Math.max(0, Math.min(1, share))]
}
