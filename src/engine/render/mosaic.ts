// The mosaic rule: which of several overlapping items each pixel comes from.
import { AS_STORED } from '../evalscript/block.js'
import type { Window } from '../geo/grid.js'
import type { JobInput } from './job.js'
import type { Layer, Patch } from './layer.js'
import { both, either, isEmpty, type Mask, pixelsOf, without } from './masks.js'
import { sameConversion } from './units.js'

/** Once the top item has left gaps, this many more have their headers fetched ahead of need. */
const PREFETCHED = 4

export interface Mosaic {
  /** Absent where no item has data. */
  patch: Patch | undefined
  /** The layers that gave a pixel. */
  used: Layer[]
  /** Whether no further layer could have added any. */
  full: boolean
}

/**
 * Lays items over the pixels of `inside`, topmost first, and stops reading once none is left. Under `fill` an item
 * takes the pixels where it has data; under `cover`, all within its outline.
 */
export async function mosaic(
  layers: readonly Layer[],
  window: Window,
  inside: Mask,
  { rule, signal }: { rule: JobInput['mosaicRule']; signal: AbortSignal | undefined },
): Promise<Mosaic> {
  const result: Mosaic = { patch: undefined, used: [], full: isEmpty(inside) }
  let open = inside
  for (const [i, layer] of layers.entries()) {
    if (result.full) break
    signal?.throwIfAborted()
    const outline = layer.clipped || rule === 'cover' ? layer.outline(window) : undefined
    // A footprint is only roughly where the data is, so it keeps the top item from nothing.
    const bounded = layer.clipped || i > 0
    const wanted = bounded ? both(open, outline) : open
    if (isEmpty(wanted)) continue
    if (i > 0) for (const next of layers.slice(i + 1, i + 1 + PREFETCHED)) next.prefetch()

    const patch = await layer.read(window)
    if (!patch) continue
    const given = both(wanted, patch.mask)
    if (!isEmpty(given)) {
      const part = { ...patch, mask: given }
      result.patch = result.patch ? merge(result.patch, part, result.used.length > 1, pixelsOf(window)) : part
      result.used.push(layer)
    }
    const taken = rule === 'fill' ? given : bounded ? outline : either(outline, given)
    open = taken && without(open, taken)
    result.full = !open || isEmpty(open)
  }
  return result
}

/** Adds pixels to a patch that lacks them. Its arrays are copied first unless they are `own`. */
function merge(base: Patch, part: Patch, own: boolean, pixels: number): Patch {
  const mask = part.mask!
  const bands = base.bands.map((under, b) => {
    const over = part.bands[b]!
    const alike =
      under.values.constructor === over.values.constructor &&
      sameConversion(under.conversion, over.conversion)
    const { values, conversion } = alike ? under : converted(under)
    const target = own || !alike ? values : values.slice()
    const source = alike ? over.values : converted(over).values
    for (let i = 0; i < pixels; i++) if (mask[i] !== 0) target[i] = source[i]!
    return { values: target, conversion }
  })
  return { mask: either(base.mask, mask), bands }
}

/** By the pixel loop's own arithmetic, so that a value does not depend on what else is in its block. */
function converted({ values, conversion }: Patch['bands'][number]): Patch['bands'][number] {
  const { shift, divisor, floor } = conversion
  const result = new Float64Array(values.length)
  for (let i = 0; i < result.length; i++) result[i] = Math.max(floor, (values[i]! + shift) / divisor)
  return { values: result, conversion: AS_STORED }
}
