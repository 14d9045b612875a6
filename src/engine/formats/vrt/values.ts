// What happens to a source's values on their way into a band of a VRT.
import { type Block, copyBlock } from '../../raster/blocks.js'
import type { Plane } from '../../raster/raster.js'
import { type DataType, isFloat, rangeOf } from '../../raster/samples.js'
import { nodataAs } from '../../raster/stored-type.js'
import type { Scaling, VrtSource } from './document.js'

type Convert = (value: number) => number

/** GDAL's conversion to a type: halves are rounded away from 0, and other values are clamped. */
export function storer(dataType: DataType): Convert {
  if (isFloat(dataType)) return (value) => value
  const [min, max] = rangeOf(dataType)
  return (value) => (value < min ? min : value > max ? max : Math.trunc(value + (value < 0 ? -0.5 : 0.5)))
}

function scaler(scaling: Scaling): Convert {
  if ('ratio' in scaling) return (value) => value * scaling.ratio + scaling.offset
  const { exponent, from, to, clip } = scaling
  return (value) => {
    const share = from[0] === from[1] ? 0 : (value - from[0]) / (from[1] - from[0])
    return to[0] + (to[1] - to[0]) * (clip ? Math.min(Math.max(share, 0), 1) : share) ** exponent
  }
}

/** Linear between the entries, and constant beyond the first and the last. */
function lookUp(entries: NonNullable<VrtSource['lookup']>, value: number): number {
  let [low, high] = [0, entries.length]
  while (low < high) {
    const middle = (low + high) >> 1
    if (entries[middle]![0] < value) low = middle + 1
    else high = middle
  }
  const [before, after] = [entries[low - 1], entries[low]]
  if (!before || !after) return (before ?? after)![1]
  return before[1] + ((value - before[0]) * (after[1] - before[1])) / (after[0] - before[0])
}

/** Draws a source's plane, which lies inside the band's window, over what earlier sources gave. */
export function drawSource(
  source: VrtSource,
  { values, mask, window: part }: Plane & Pick<Block, 'window'>,
  band: Block & { dataType: DataType },
): void {
  const { scaling, lookup, nodata } = source
  const { samples, window } = band
  const shown = source.usesMask ? mask : undefined
  if (!scaling && !lookup && !shown && nodata === undefined && values.constructor === samples.constructor) {
    copyBlock({ window: part, samples: values }, band)
    return
  }
  const skipped = values instanceof Float32Array ? nodataAs('float32', nodata) : nodata
  const skipsNaN = Number.isNaN(nodata)
  const [scale, store] = [scaling && scaler(scaling), storer(band.dataType)]
  for (let y = 0, from = 0; y < part.height; y++) {
    const row = (part.top + y - window.top) * window.width + part.left - window.left
    for (let x = 0; x < part.width; x++, from++) {
      let value = values[from]!
      if (value === skipped || shown?.[from] === 0 || (skipsNaN && Number.isNaN(value))) continue
      if (scale) value = scale(value)
      samples[row + x] = store(lookup ? lookUp(lookup, value) : value)
    }
  }
}
