import { AS_STORED, type SceneBlock } from '../evalscript/block.js'
import type { LoopInput } from '../evalscript/pixel-loop.js'
import type { Window } from '../geo/grid.js'
import { type DataType, SAMPLE_ARRAYS, type Samples } from '../raster/samples.js'
import { inTurns } from '../turns.js'
import { type Canvas, Layer, type LayerPlan, type Patch } from './layer.js'
import { type Mask, pixelsOf } from './masks.js'
import { mosaic } from './mosaic.js'
import { type Source, tooManyScenes } from './sources.js'
import { sameConversion } from './units.js'

/** Hides the latency of storage without flooding it. */
const SCENES_AT_ONCE = 16

/** One input of the script over one block. */
export interface SourceBlock {
  bands: LoopInput['bands']
  scenes: SceneBlock[]
}

/** Reads one input of the script, block by block. */
export class SourceReader {
  readonly source: Source
  /** The layers that have given a pixel so far. */
  readonly used = new Set<Layer>()
  /** For each of a pixel's samples, the layers that it is a mosaic of. */
  readonly #stacks: Layer[][]
  readonly #signal: AbortSignal | undefined
  /** Kept from block to block, since each change of type means another pixel loop to compile. */
  #bands: LoopInput['bands']
  #allValid = new Uint8Array(0)

  constructor(source: Source, canvas: Canvas, signal: AbortSignal | undefined) {
    this.source = source
    this.#signal = signal
    const stacks = source.scenes.map((items) => items.map((item) => new Layer(item, source, canvas)))
    this.#stacks = source.mosaicking === 'SIMPLE' && stacks.length > 0 ? [stacks.flat()] : stacks
    this.#bands = source.bands.map(({ name }) => ({ name, dataType: 'uint16', converted: false }))
  }

  /** How many samples each pixel has. */
  get samples(): number {
    return this.#stacks.length
  }

  async read(window: Window, inside: Mask): Promise<SourceBlock> {
    const { input } = this.source
    const patches = await inTurns(this.#stacks, SCENES_AT_ONCE, async (layers) => {
      const options = { rule: input.mosaicRule, signal: this.#signal }
      const { patch, used, full } = await mosaic(layers, window, inside, options)
      if (input.truncated && !full) throw tooManyScenes(input)
      for (const layer of used) this.used.add(layer)
      return patch
    })
    const present = patches.filter((patch) => patch !== undefined)
    if (present.length > 0) this.#bands = this.#bands.map(({ name }, b) => ({ name, ...unify(present, b) }))
    const scenes = patches.map(
      (patch) => patch && { bands: patch.bands, mask: patch.mask ?? this.#ones(pixelsOf(window)) },
    )
    return { bands: this.#bands, scenes }
  }

  /** Reads the headers of every item, and no pixel. */
  explain(): Promise<LayerPlan[]> {
    return inTurns(this.#stacks.flat(), SCENES_AT_ONCE, (layer) => {
      this.#signal?.throwIfAborted()
      return layer.explain()
    })
  }

  #ones(pixels: number): Uint8Array {
    if (this.#allValid.length < pixels) this.#allValid = new Uint8Array(pixels).fill(1)
    return this.#allValid.subarray(0, pixels)
  }
}

const dataTypeOf = (values: Samples) =>
  (Object.keys(SAMPLE_ARRAYS) as DataType[]).find((dataType) => values instanceof SAMPLE_ARRAYS[dataType])!

/** Gives a band one type in all scenes, widening it where they differ. */
function unify(patches: Patch[], band: number): { dataType: DataType; converted: boolean } {
  const planes = patches.map(({ bands }) => bands[band]!)
  const [dataType, other] = new Set(planes.map(({ values }) => dataTypeOf(values)))
  if (other) for (const plane of planes) plane.values = Float64Array.from(plane.values)
  return {
    dataType: other ? 'float64' : dataType!,
    converted: planes.some(({ conversion }) => !sameConversion(conversion, AS_STORED)),
  }
}
