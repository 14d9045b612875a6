import type { JsonObject } from '../../engine/exact-json.js'
import type { CubeFormat, CubeInfo, CubeVariable } from '../../engine/formats/format.js'
import type { Grid } from '../../engine/geo/grid.js'
import { footprintOf } from '../../engine/geo/reproject.js'
import { unreadable } from '../../errors.js'
import { sanitizeText } from '../../text.js'
import type { StacItem } from '../catalog/index.js'
import { unionOf } from './geometry.js'
import { toBandName, uniqueNames } from './names.js'
import { isoTime, rasterAsset, rasterItem } from './stac-items.js'

const MAX_ASSETS = 1_000_000

/** The variables, each with the name that scripts use for it. */
export function bandsOf({ variables }: CubeInfo): (CubeVariable & { bandName: string })[] {
  const unique = uniqueNames()
  return variables.map((variable) => ({ ...variable, bandName: unique(toBandName(variable.name)) }))
}

export const skippedArrays = ({ skipped }: CubeInfo): string[] =>
  [...skipped].map(([name, reason]) => `The array "${name}" was skipped: ${reason}.`)

/** The grid around the arrays. Throws, with the reasons, if no array can be used. */
export function gridOf(dataset: CubeInfo): Grid {
  const [first, ...others] = dataset.variables.map(({ grid }) => grid)
  if (first) return unionOf([first, ...others.filter(({ crs }) => crs === first.crs)])
  const groups = dataset.groups.map((name) => `${name}/`).join(', ')
  const hints = [...skippedArrays(dataset), groups && `It holds the groups ${groups}: give the path of one.`]
  throw unreadable([`${dataset.href} has no array that can be used.`, ...hints.filter(Boolean)].join('\n'))
}

/** One item for each time step. A cube without time is one item, dated `fallbackTime`. */
export function* cubeItems(
  { mediaType }: CubeFormat,
  dataset: CubeInfo,
  fallbackTime: Date,
  properties: JsonObject = {},
): Generator<StacItem> {
  const grid = gridOf(dataset)
  const footprint = footprintOf(grid)
  const assets = bandsOf(dataset).map(({ name, bandName, href, band, grid, hasTime }) => {
    const description = band.description && sanitizeText(band.description)
    const asset = rasterAsset(href, mediaType, grid, [{ ...band, name: bandName, description }])
    return { bandName, hasTime, asset: href === dataset.href ? { ...asset, 'swath:variable': name } : asset }
  })
  if (assets.length * (dataset.times?.length ?? 1) > MAX_ASSETS) {
    throw unreadable(`${dataset.href} has more than ${MAX_ASSETS} time steps in all its arrays together.`)
  }
  const unique = uniqueNames()
  const undated = dataset.times === undefined
  for (const [step, milliseconds] of (dataset.times ?? [fallbackTime.getTime()]).entries()) {
    const time = new Date(milliseconds)
    yield rasterItem({
      id: undated ? 'undated' : unique(isoTime(time).replace(/[-:]/g, '')),
      footprint,
      grid,
      time,
      undated,
      properties,
      assets: Object.fromEntries(
        assets.map(({ bandName, hasTime, asset }) => [
          bandName,
          { ...asset, 'swath:time_index': hasTime ? step : 0 },
        ]),
      ),
    })
  }
}
