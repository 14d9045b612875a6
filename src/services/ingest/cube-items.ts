import type { JsonObject } from '../../engine/exact-json.js'
import type { CubeFormat, CubeInfo, CubeVariable } from '../../engine/formats/format.js'
import type { Grid } from '../../engine/geo/grid.js'
import { footprintOf } from '../../engine/geo/reproject.js'
import type { RasterBand } from '../../engine/raster/raster.js'
import { unreadable } from '../../errors.js'
import { sanitizeText } from '../../text.js'
import type { StacItem } from '../catalog/index.js'
import { unionOf } from './geometry.js'
import { isBandName, toBandName, uniqueNames } from './names.js'
import { isoTime, rasterAsset, rasterItem } from './stac-items.js'

const MAX_BAND_STEPS = 1_000_000

interface CubeBand extends RasterBand {
  /** The name that scripts use. */
  name: string
  aliases: string[] | undefined
  /** From 0, in its variable. */
  index: number
  variable: CubeVariable
}

/** Each variable with its asset's key and its bands. A band is named after its variable and its label, as `u_850`. */
function namedVariables({
  variables,
}: CubeInfo): { variable: CubeVariable; key: string; bands: CubeBand[] }[] {
  const unique = uniqueNames()
  // Variables without labels come first, so that their names do not depend on the others.
  const plainFirst = variables.toSorted((a, b) => Number(Boolean(a.labels)) - Number(Boolean(b.labels)))
  const keys = new Map(plainFirst.map((variable) => [variable, unique(toBandName(variable.name))]))
  const onlyLabelled = variables.filter(({ labels }) => labels).length === 1
  return variables.map((variable) => {
    const key = keys.get(variable) as string
    const bands = variable.bands.map((band, index): CubeBand => {
      const label = variable.labels?.[index]
      const description = band.description && sanitizeText(band.description)
      const name = label === undefined ? key : unique(toBandName(`${key}_${label}`))
      // A label or a band's own description, such as B04, is a name too if no other variable could have it.
      const distinct = variable.bands.filter((other) => other.description === description).length === 1
      const aliases = [label, distinct && description].filter(
        (alias) => alias && isBandName(alias),
      ) as string[]
      const hasAliases = label !== undefined && onlyLabelled && aliases.length > 0
      return { ...band, name, description, aliases: hasAliases ? aliases : undefined, index, variable }
    })
    return { variable, key, bands }
  })
}

export const bandsOf = (dataset: CubeInfo): CubeBand[] =>
  namedVariables(dataset).flatMap(({ bands }) => bands)

export const bandCountOf = ({ variables }: CubeInfo): number =>
  variables.reduce((sum, { bands }) => sum + bands.length, 0)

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
  const assets = namedVariables(dataset).map(
    ({ variable: { name, path = name, href, grid, hasTime }, key, bands }) => {
      const asset = rasterAsset(href, mediaType, grid, bands)
      return { key, hasTime, asset: href === dataset.href ? { ...asset, 'swath:variable': path } : asset }
    },
  )
  if (bandCountOf(dataset) * (dataset.times?.length ?? 1) > MAX_BAND_STEPS) {
    throw unreadable(`${dataset.href} has more than ${MAX_BAND_STEPS} time steps in all its bands together.`)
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
        assets.map(({ key, hasTime, asset }) => [key, { ...asset, 'swath:time_index': hasTime ? step : 0 }]),
      ),
    })
  }
}
