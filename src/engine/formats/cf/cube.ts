// Lists the variables of a group, with the time steps that they share.
import { isTransient, messageOf, SwathError, unreadable } from '../../../errors.js'
import type { CubeInfo, CubeVariable } from '../format.js'
import { type Axis, withValues } from './axes.js'
import type { CfArray, CfGroup } from './group.js'
import { loadLabels } from './labels.js'
import type { CfVariable } from './variable.js'

export const MAX_ARRAYS = 1000
const MAX_TIME_STEPS = 100_000
const MAX_METADATA_BYTES = 16 * 1024 * 1024

type FormatFields = Pick<CubeVariable, 'href' | 'path' | 'sampleType' | 'attributes' | 'metadata'>

export interface FoundVariable extends FormatFields {
  variable: CfVariable
  /** The date of a variable that has no time dimension. */
  scalarTime?: CfArray | undefined
}

/** `load` gives undefined for what is not a raster. If it throws, the variable is skipped with that reason. */
export async function listVariables(
  href: string,
  group: CfGroup,
  names: readonly string[],
  load: (name: string) => Promise<FoundVariable | undefined>,
): Promise<CubeInfo> {
  if (names.length > MAX_ARRAYS) throw unreadable(`${href} holds more than ${MAX_ARRAYS} arrays.`)
  const attributes = await group.attributes()
  const cube: CubeInfo = { href, attributes, variables: [], skipped: new Map(), groups: [] }
  let timeName: string | undefined
  let metadataBytes = 0
  for (const name of names) {
    try {
      const found = await load(name)
      if (!found) continue
      const { variable, scalarTime, ...fields } = found
      const { axes, grid, guessed, bands } = variable
      const labels = axes.extra.length > 0 ? await loadLabels(group, axes.extra) : undefined
      const time = axes.time ?? (scalarTime && scalarAxis(scalarTime))
      if (time && timeName && time.name !== timeName) {
        throw new Error(`its time dimension is "${time.name}", but the other arrays use "${timeName}"`)
      }
      if (time && time.length !== cube.times?.length) cube.times = await loadTimes(group, time)
      timeName ??= time?.name
      cube.variables.push({ name, grid, guessed, bands, labels, hasTime: Boolean(axes.time), ...fields })
      metadataBytes += JSON.stringify(fields).length
    } catch (error) {
      if (error instanceof SwathError && isTransient(error)) throw error
      cube.skipped.set(name, messageOf(error).replace(/\.$/, ''))
    }
    if (metadataBytes > MAX_METADATA_BYTES) {
      throw unreadable(
        `The arrays of ${href} have more than ${MAX_METADATA_BYTES / 2 ** 20} MiB of metadata.`,
      )
    }
  }
  return cube
}

const scalarAxis = (coordinate: CfArray): Axis => ({
  name: coordinate.name,
  index: -1,
  length: 1,
  coordinate,
})

function loadTimes(group: CfGroup, time: Axis): Promise<number[]> {
  if (time.length > MAX_TIME_STEPS) throw new Error(`it has more than ${MAX_TIME_STEPS} time steps`)
  return withValues(group, time, (values, coordinate) => group.times(coordinate, values))
}
