import { type Grid, pixelSizeOf } from '../geo/grid.js'
import type { Raster } from '../raster/raster.js'
import { bytesPerSample, type DataType, isFloat, rangeOf, SAMPLE_ARRAYS } from '../raster/samples.js'
import { Warper } from '../raster/warp.js'
import { emptyPlane, type Image, type ImageBand, settle } from './image.js'

export interface StackedFile {
  raster: Raster
  bands: (Omit<ImageBand, 'fill'> & { index: number; nodata?: number | undefined })[]
}

/** The bands of several files as one image: by default on the grid of the finest, in a type that holds them all. */
export function stack(files: readonly StackedFile[], grid: Grid = finestGrid(files)): Image {
  const given = files.flatMap(({ bands }) => bands)
  const dataType = commonType(
    files.flatMap(({ raster, bands }) => bands.map(({ index }) => raster.bands[index]!.dataType)),
  )
  const nodata = commonNodata(
    given.map((band) => band.nodata),
    dataType,
  )
  const fill = nodata ?? 0
  const layout = { grid, dataType, nodata }
  const warper = new Warper(grid)
  const views = files.map(({ raster, bands }) => ({ view: warper.view(raster), bands }))
  return {
    ...layout,
    bands: given.map(({ name, scale, offset }) => ({ name, scale, offset, fill })),
    async read(window) {
      const read = views.map(async ({ view, bands }) => {
        const planes = await view.read(window, bands)
        if (!planes) return bands.map(() => emptyPlane(layout, { fill }, window))
        const ready = (plane: (typeof planes)[0]) =>
          !plane.mask && plane.values instanceof SAMPLE_ARRAYS[dataType]
        return planes.map((plane) => (ready(plane) ? plane : settle(plane, layout, fill)))
      })
      return (await Promise.all(read)).flat()
    },
  }
}

function finestGrid(files: readonly StackedFile[]): Grid {
  const grids = files.map(({ raster }) => raster.levels[0])
  const size = (grid: Grid) => (grid.crs === grids[0]!.crs ? Math.min(...pixelSizeOf(grid)) : Infinity)
  return grids.reduce((finest, grid) => (size(grid) < size(finest) ? grid : finest))
}

function commonType(types: DataType[]): DataType {
  const holds = (wide: DataType, type: DataType) => {
    if (isFloat(wide)) return wide === type || bytesPerSample(wide) > bytesPerSample(type)
    return rangeOf(wide)[0] <= rangeOf(type)[0] && rangeOf(wide)[1] >= rangeOf(type)[1]
  }
  const candidates = Object.keys(SAMPLE_ARRAYS) as DataType[]
  return candidates.find((wide) => types.every((type) => holds(wide, type)))!
}

/** A file has one no-data value. Where the bands disagree, it is one that real data is least likely to hold. */
function commonNodata(values: (number | undefined)[], dataType: DataType): number | undefined {
  const [first, ...others] = new Set(values)
  const [min, max] = rangeOf(dataType)
  const storable =
    first !== undefined && (isFloat(dataType) || (Number.isInteger(first) && first >= min && first <= max))
  if (others.length === 0 && storable) return first
  if (isFloat(dataType)) return Number.NaN
  return others.length === 0 ? undefined : min < 0 ? min : max
}
