import { setImmediate } from 'node:timers/promises'
import { isTransient, messageOf, SwathError, unreadable } from '../../../errors.js'
import type { Files } from '../../files.js'
import { RasterCache } from '../../raster/cache.js'
import { roleOf } from '../cf/axes.js'
import { listVariables } from '../cf/cube.js'
import { product } from '../cf/group.js'
import type { CubeInfo, InspectOptions } from '../format.js'
import { openContainer } from './container.js'
import { isGeolocation, namesIn } from './dimensions.js'
import { NetcdfGroup } from './group.js'
import { Source } from './source.js'
import { sampleTypeOf } from './values.js'
import { loadVariable } from './variable.js'

const CACHE_BYTES = 64 * 1024 * 1024

export async function inspectNetcdf(
  files: Files,
  href: string,
  options: InspectOptions = {},
): Promise<CubeInfo> {
  const { group: path = [] } = options
  const source = await Source.open(files.open(href), new RasterCache(CACHE_BYTES))
  const group = await NetcdfGroup.open(source, await openContainer(source), path).catch((error) => {
    throw error instanceof SwathError ? error : unreadable(`${href} cannot be read: ${messageOf(error)}.`)
  })
  const { arrays, groups, skipped } = group.own
  const bounds = new Set(
    arrays.flatMap(({ attributes }) => [attributes.bounds, attributes.climatology].flatMap(namesIn)),
  )
  const candidates = new Map(
    arrays
      .filter((array) => !bounds.has(array.name) && !isGeolocation(array) && !/text$/i.test(array.type.kind))
      .map((array) => [array.name, array]),
  )
  const cube = await listVariables(href, group, [...candidates.keys()].sort(), async (name) => {
    // A scan runs in the thread that answers requests.
    await setImmediate()
    const array = candidates.get(name)!
    const variable = array.shape.length > 1 ? await loadVariable(group, array, options) : undefined
    if (!variable) return undefined
    const { attributes, shape, dimensions } = array
    const fields = { sampleType: sampleTypeOf(array), attributes, metadata: { shape, dimensions } }
    return { variable, href, path: [...path, name].join('/'), ...fields }
  })
  for (const [name, reason] of skipped) cube.skipped.set(name, reason)
  if (!cube.times && cube.variables.length > 0) await addSingleTime(cube, group)
  return { ...cube, groups }
}

/** A file of one time step often has it in a variable that is no dimension of the others. */
async function addSingleTime(cube: CubeInfo, group: NetcdfGroup): Promise<void> {
  const listed = new Set(cube.variables.flatMap(({ attributes }) => namesIn(attributes.coordinates)))
  const times = group.neighbours.filter(
    (array) =>
      product(array.shape) === 1 &&
      array.type.kind === 'number' &&
      roleOf(array) === 'time' &&
      (listed.has(array.name) || /^(valid_)?time$/i.test(array.name)),
  )
  // A forecast also has the time at which it was made.
  const time = times.find(({ attributes }) => attributes.standard_name === 'time') ?? times[0]
  if (!time) return
  try {
    cube.times = group.times(time, await group.values(time))
  } catch (error) {
    if (error instanceof SwathError && isTransient(error)) throw error
    cube.skipped.set(time.name, messageOf(error).replace(/\.$/, ''))
  }
}
