import { unreadable } from '../../../errors.js'
import type { Files } from '../../files.js'
import { RasterCache } from '../../raster/cache.js'
import { listVariables } from '../cf/cube.js'
import type { CubeInfo, InspectOptions } from '../format.js'
import { ZarrGroup } from './group.js'
import { isArray, type ZarrNode } from './metadata.js'
import { loadVariable } from './variable.js'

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

  const groups: string[] = []
  const cube = await listVariables(`${group.href}/`, group, await group.names(), async (name) => {
    const node = await group.node(name)
    if (node && !isArray(node)) groups.push(name)
    const variable = node && (await loadVariable(group, node, options))
    if (!variable) return undefined
    return {
      variable,
      scalarTime: variable.axes.time ? undefined : await scalarTime(group, node),
      href: node.href,
      sampleType: variable.array.type,
      attributes: node.attributes,
      metadata: { ...node.metadata, attributes: undefined },
    }
  })
  return { ...cube, groups }
}

/** xarray keeps the date of a single step as a coordinate without dimensions. */
async function scalarTime(group: ZarrGroup, node: ZarrNode): Promise<ZarrNode | undefined> {
  if (!/(^|\s)time(\s|$)/.test(String(node.attributes.coordinates))) return undefined
  const coordinate = await group.array('time')
  return String(coordinate?.metadata.shape) === '' ? coordinate : undefined
}
