import { isTransient, messageOf, SwathError, unreadable } from '../../../errors.js'
import type { Files } from '../../files.js'
import { RasterCache } from '../../raster/cache.js'
import type { CubeInfo, InspectOptions } from '../format.js'
import { type Axis, withValues } from './axes.js'
import { ZarrGroup } from './group.js'
import { loadLabels } from './labels.js'
import { isArray } from './metadata.js'
import { decodeTimes } from './time.js'
import { loadVariable, type ZarrVariable } from './variable.js'

const MAX_CHILDREN = 1000
const MAX_TIME_STEPS = 100_000
const MAX_METADATA_BYTES = 16 * 1024 * 1024
const CACHE_BYTES = 64 * 1024 * 1024

export async function inspectZarr(
  files: Files,
  href: string,
  options: InspectOptions = {},
): Promise<CubeInfo> {
  const group = new ZarrGroup(files, new RasterCache(CACHE_BYTES), href)
  const root = await group.node()
  if (!root) throw unreadable(`${group.href}/ holds no Zarr group: it has no zarr.json or .zgroup.`)
  if (isArray(root)) throw unreadable(`${group.href}/ is a Zarr array. Name the group that holds it.`)
  const names = await group.names()
  if (names.length > MAX_CHILDREN) throw unreadable(`${group.href}/ holds more than ${MAX_CHILDREN} arrays.`)

  const dataset: CubeInfo = {
    href: `${group.href}/`,
    attributes: root.attributes,
    variables: [],
    skipped: new Map(),
    groups: [],
  }
  let timeName: string | undefined
  let metadataBytes = 0
  for (const name of names) {
    try {
      const node = await group.node(name)
      if (node && !isArray(node)) dataset.groups.push(name)
      const variable = node && (await loadVariable(group, node, options))
      if (!variable) continue
      const { extra } = variable.axes
      const labels = extra.length > 0 ? await loadLabels(files, group, extra) : undefined
      const time = variable.axes.time ?? (await scalarTime(group, variable))
      if (time && timeName && time.name !== timeName) {
        throw new Error(`its time dimension is "${time.name}", but the other arrays use "${timeName}"`)
      }
      if (time && time.length !== dataset.times?.length) dataset.times = await loadTimes(group, time)
      timeName ??= time?.name
      const { array, axes, grid, guessed, bands } = variable
      dataset.variables.push({
        name,
        href: array.href,
        grid,
        guessed,
        bands,
        labels,
        sampleType: array.type,
        hasTime: Boolean(axes.time),
        attributes: node.attributes,
        metadata: { ...node.metadata, attributes: undefined },
      })
      metadataBytes += JSON.stringify(node).length
    } catch (error) {
      if (error instanceof SwathError && isTransient(error)) throw error
      dataset.skipped.set(name, messageOf(error).replace(/\.$/, ''))
    }
    if (metadataBytes > MAX_METADATA_BYTES) {
      throw unreadable(
        `The arrays of ${group.href}/ have more than ${MAX_METADATA_BYTES / 2 ** 20} MiB of metadata.`,
      )
    }
  }
  return dataset
}

function loadTimes(group: ZarrGroup, time: Axis): Promise<number[]> {
  if (time.length > MAX_TIME_STEPS) throw new Error(`it has more than ${MAX_TIME_STEPS} time steps`)
  return withValues(group, time, (values, coordinate) => decodeTimes(coordinate, values))
}

/** xarray keeps the date of a single step as a coordinate without dimensions. */
async function scalarTime(group: ZarrGroup, { node }: ZarrVariable): Promise<Axis | undefined> {
  if (!/(^|\s)time(\s|$)/.test(String(node.attributes.coordinates))) return undefined
  const coordinate = await group.array('time')
  return String(coordinate?.metadata.shape) === ''
    ? { name: 'time', index: -1, length: 1, coordinate }
    : undefined
}
