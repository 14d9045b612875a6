import { scale } from '../../src/engine/geo/affine.js'

/** A one-band raster whose samples come from `valueAt(column, row, level)`. `reads` lists the windows read. */
export function memoryRaster(grid, valueAt, { overviews = [], Samples = Float32Array } = {}) {
  const reduced = (factor) => ({
    ...grid,
    width: grid.width / factor,
    height: grid.height / factor,
    transform: scale(grid.transform, factor, factor),
  })
  const reads = []
  return {
    href: 'memory',
    reads,
    bands: [{ dataType: Samples.name.replace('Array', '').toLowerCase() }],
    levels: [grid, ...overviews.map(reduced)],
    async read(level, window, bands) {
      const { left, top, width, height } = window
      reads.push(window)
      const values = new Samples(width * height)
      for (let i = 0; i < values.length; i++)
        values[i] = valueAt(left + (i % width), top + Math.floor(i / width), level)
      return bands.map(() => ({ values }))
    },
  }
}
