import type { JsonObject } from '../../../engine/exact-json.js'
import type { Grid } from '../../../engine/geo/grid.js'
import { footprintOf } from '../../../engine/geo/reproject.js'
import type { ZarrDataset } from '../../../engine/raster/zarr/dataset.js'
import type { ZarrVariable } from '../../../engine/raster/zarr/variable.js'
import { unreadable } from '../../../errors.js'
import type { StacItem } from '../../catalog/index.js'
import { storable } from '../common.js'
import { isoTime, rasterAsset, rasterItem } from '../describe.js'
import { unionOf } from '../geometry.js'
import { toBandName, uniqueNames } from '../names.js'

const ZARR = 'application/vnd+zarr'
const MAX_ASSETS = 1_000_000

export interface ZarrBand extends ZarrVariable {
  /** What scripts call it. */
  name: string
  arrayName: string
}

export function bandsOf({ variables }: ZarrDataset): ZarrBand[] {
  const unique = uniqueNames()
  return [...variables].map(([arrayName, variable]) => ({
    ...variable,
    arrayName,
    name: unique(toBandName(arrayName)),
  }))
}

export const skippedArrays = ({ skipped }: ZarrDataset): string[] =>
  [...skipped].map(([name, reason]) => `The array "${name}" was skipped: ${reason}.`)

/** The grid around the arrays. Throws, with all that may help, where there is none to use. */
export function gridOf(dataset: ZarrDataset): Grid {
  const [first, ...others] = [...dataset.variables.values()].map(({ grid }) => grid)
  if (first) return unionOf([first, ...others.filter(({ crs }) => crs === first.crs)])
  const groups = dataset.groups.map((name) => `${name}/`).join(', ')
  const hints = [...skippedArrays(dataset), groups && `It holds the groups ${groups}: give the path of one.`]
  throw unreadable([`${dataset.href}/ has no array that can be used.`, ...hints.filter(Boolean)].join('\n'))
}

/** One item for each time step. A store without time is one item, dated `arrival`. */
export function* zarrItems(
  dataset: ZarrDataset,
  arrival: Date,
  properties: JsonObject = {},
): Generator<StacItem> {
  const grid = gridOf(dataset)
  const footprint = footprintOf(grid)
  const assets = bandsOf(dataset).map(({ name, array, band, grid, axes }) => {
    const description = band.description && storable(band.description)
    return {
      name,
      dated: Boolean(axes.time),
      asset: rasterAsset(array.href, ZARR, grid, [{ ...band, name, description }]),
    }
  })
  if (assets.length * (dataset.times?.length ?? 1) > MAX_ASSETS) {
    throw unreadable(`${dataset.href}/ has more than ${MAX_ASSETS} time steps in all its arrays together.`)
  }
  const unique = uniqueNames()
  const undated = dataset.times === undefined
  for (const [step, milliseconds] of (dataset.times ?? [arrival.getTime()]).entries()) {
    const time = new Date(milliseconds)
    yield rasterItem({
      id: undated ? 'undated' : unique(isoTime(time).replace(/[-:]/g, '')),
      footprint,
      grid,
      time,
      undated,
      properties,
      assets: Object.fromEntries(
        assets.map(({ name, dated, asset }) => [name, { ...asset, 'swath:time_index': dated ? step : 0 }]),
      ),
    })
  }
}
