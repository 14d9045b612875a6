import { bytesOf, bytesPerSample, type DataType, type Samples } from '../raster/samples.js'
import type { LoopShape } from './pixel-loop.js'
import type { BlockLayout } from './runtime/messages.js'
import type { Call, Piece } from './sandbox.js'

/** From a stored value to the script's unit: `max(floor, (value + shift) / divisor)`. */
export interface Conversion {
  shift: number
  divisor: number
  floor: number
}

export const AS_STORED: Conversion = { shift: 0, divisor: 1, floor: Number.NEGATIVE_INFINITY }

/** One scene over one block. Absent where the scene has no data in the block. */
export type SceneBlock =
  { mask: Uint8Array; bands: { values: Samples; conversion: Conversion }[] } | undefined

/** Planes a power of two apart would all compete for the same lines of the CPU's cache. */
const PLANE_PADDING = 72

/** What goes to the sandbox in one call. It keeps a buffer of this size from one request to the next. */
const CALL_BYTES = 7 << 20

/** How many pixels of a block to evaluate in each call. */
export function pixelsPerCall({ inputs, outputs }: LoopShape, scenes: SceneBlock[][]): number {
  const bytesOfBands = (bands: readonly { dataType: DataType; bands?: number }[]) =>
    bands.reduce((sum, { dataType, bands = 1 }) => sum + bands * bytesPerSample(dataType), 0)
  const bytes = inputs.reduce((sum, { bands }, k) => sum + scenes[k]!.length * (1 + bytesOfBands(bands)), 0)
  return Math.max(256, Math.floor(CALL_BYTES / (1 + bytes + bytesOfBands(outputs))))
}

/** A run of a scene's pixels, without a copy. */
export function partOf(scene: SceneBlock, from: number, to: number): SceneBlock {
  if (!scene) return undefined
  const bands = scene.bands.map(({ values, conversion }) => ({
    values: values.subarray(from, to),
    conversion,
  }))
  return { mask: scene.mask.subarray(from, to), bands }
}

/** Places a block's outputs and then its inputs in the memory that the pixel loop will see. */
export function layOut(shape: LoopShape, pixels: number, inputs: SceneBlock[][]) {
  const stride = pixels + PLANE_PADDING
  const pieces: Piece[] = []
  let size = 0
  const reserve = (bytes: number) => {
    const offset = size
    size += Math.ceil(bytes / 8) * 8
    return offset
  }
  const place = (planes: (Samples | undefined)[], bytesApart: number) => {
    const start = reserve(planes.length * bytesApart)
    for (const [i, plane] of planes.entries()) {
      if (plane) pieces.push({ offset: start + i * bytesApart, bytes: bytesOf(plane) })
    }
    return start
  }

  const outputs = shape.outputs.map(({ bands, dataType }) =>
    reserve(pixels * bands * bytesPerSample(dataType)),
  )
  const output = size
  const empty = inputs.some((scenes) => scenes.includes(undefined)) ? new Uint8Array(pixels) : undefined
  function placeInput(scenes: SceneBlock[], k: number) {
    const masks = scenes.map((scene) => scene?.mask ?? empty)
    const mask = place(masks, stride)
    const bands = shape.inputs[k]!.bands.map(({ dataType }, b) => {
      const planes = scenes.map((scene) => scene?.bands[b]?.values)
      const numbers = scenes.flatMap((scene) => {
        const { shift, divisor, floor } = scene?.bands[b]?.conversion ?? AS_STORED
        return [shift, divisor, floor]
      })
      const values = place(planes, stride * bytesPerSample(dataType))
      return { values, conversions: place([Float64Array.from(numbers)], 8 * numbers.length) }
    })
    return { scenes: scenes.length, mask, bands }
  }
  const layout: BlockLayout = { pixels, stride, outputs, inputs: inputs.map(placeInput) }
  return { layout, memory: { size, output, pieces } satisfies Call['memory'] }
}
