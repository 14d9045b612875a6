// Cubes that are single files, such as NetCDF. Each group of a file that has variables is a part of a series.
import pMap from 'p-map'
import type { CubeInfo } from '../../../engine/formats/format.js'
import { messageOf } from '../../../errors.js'
import { CUBE_FILES, FAMILY, type ImportRecord, type SourceFiles } from '../../catalog/index.js'
import { gridOf, skippedArrays } from '../cube-items.js'
import type { SceneBands } from './collections.js'
import { collectionRecord, describeItems, MAX_GROUPS, type NamedCube, tagsOf } from './cubes.js'
import { dateOf, type FoundDate } from './dates.js'
import { idOf, namesOf } from './paths.js'
import type { Scan } from './scan.js'
import { findSeries, type SeriesPart } from './series.js'
import { SKIPS } from './skips.js'
import type { Summary } from './summary.js'

const PARALLEL_FILES = 8
const MAX_REASONS = 5
/** NASA's files give the start in two attributes. */
const START_ATTRIBUTES = ['Begin', 'RangeBeginning', 'Start']

export interface CubeScene extends SceneBands {
  records(collection: string): Iterable<ImportRecord>
}

export async function scanCubeFiles(
  cubes: readonly NamedCube[],
  { files, summary, reads }: Scan,
  catalogued?: ReadonlySet<string>,
) {
  const errors: ImportRecord[] = []
  async function scan(cube: NamedCube): Promise<(SeriesPart & CubeScene)[]> {
    try {
      const groups = await reads.once(`cube ${cube.root}`, [cube.root], () => inspectGroups(cube, files))
      const usable = groups.filter(({ dataset }) => dataset.variables.length > 0)
      const reasons = (group: Group) => skippedArrays(withPaths(group))
      if (usable.length === 0) throw new Error(unusable(groups.flatMap(reasons)))
      for (const reason of groups.filter((group) => !usable.includes(group)).flatMap(reasons))
        summary.add(`${cube.format.name} arrays that cannot be used`, `${cube.root}: ${reason}`)
      return await pMap(usable, (group) => describe(cube, group, files, summary), { concurrency: 1 })
    } catch (error) {
      errors.push({ at: cube.root, error: messageOf(error).replace(`${cube.root} `, 'It ') })
      return []
    }
  }
  const ids = new Set<string>()
  const isNewFile = ({ root }: NamedCube) => Number(!catalogued?.has(root))
  const distinct = cubes
    .toSorted((a, b) => isNewFile(a) - isNewFile(b))
    .filter(({ root }) => {
      const isNew = ids.size < ids.add(idOf(namesOf(root))).size
      if (!isNew) summary.skip(root, SKIPS.sameName)
      return isNew
    })
  reads.expect(distinct.length - cubes.length)
  const parts = (
    await pMap(
      distinct.sort((a, b) => (a.root < b.root ? -1 : 1)),
      scan,
      { concurrency: PARALLEL_FILES },
    )
  ).flat()
  const series = findSeries(parts)
  const scenes = parts.map((part): CubeScene => ({ ...part, series: series.get(part) }))
  return { scenes, errors }
}

interface Group {
  path: string[]
  dataset: CubeInfo
}

async function inspectGroups({ format, root }: NamedCube, files: SourceFiles): Promise<Group[]> {
  const paths: string[][] = [[]]
  const groups: Group[] = []
  for (const path of paths) {
    const dataset = await format.inspect(files, root, { guessDegrees: true, group: path })
    groups.push({ path, dataset })
    if (paths.push(...dataset.groups.map((name) => [...path, name])) > MAX_GROUPS)
      throw new Error(`It has more than ${MAX_GROUPS} groups.`)
  }
  return groups
}

const withPaths = ({ path, dataset }: Group): CubeInfo => ({
  ...dataset,
  skipped: new Map([...dataset.skipped].map(([name, reason]) => [[...path, name].join('/'), reason])),
})

function unusable(reasons: string[]): string {
  if (reasons.length === 0) return 'It has no array with two or more dimensions that could be an image.'
  const more = reasons.length > MAX_REASONS ? [`${reasons.length - MAX_REASONS} more were skipped.`] : []
  return ['It has no array that can be used.', ...reasons.slice(0, MAX_REASONS), ...more].join(' ')
}

async function describe(cube: NamedCube, group: Group, files: SourceFiles, summary: Summary) {
  const { path, dataset: whole } = group
  const date = whole.times ? undefined : findDate(cube.datable, tagsOf(whole))
  // The parts of all files wait in memory until their collections are known.
  const variables = whole.variables.map((variable) => ({ ...variable, attributes: {}, metadata: {} }))
  const dataset = { ...withPaths(group), attributes: {}, variables }
  const items = await describeItems(cube, path, dataset, date, files, summary)
  const [first] = items('')
  const times = dataset.times ?? (date && [date.time.getTime()])
  const bands = variables.flatMap(({ name, labels }) => labels?.map((label) => `${name}_${label}`) ?? name)
  const { source_id, experiment_id, variant_label } = whole.attributes
  return {
    ids: [String(first?.id)] as [string],
    href: cube.root,
    names: namesOf(cube.root),
    bands,
    group: path,
    // CMIP's attributes tell one run of a model from another.
    contents: JSON.stringify([bands, gridOf(dataset), source_id, experiment_id, variant_label]),
    period: times && {
      from: times.reduce((a, b) => Math.min(a, b)),
      to: times.reduce((a, b) => Math.max(a, b)),
    },
    *records(collection: string) {
      yield collectionRecord(collection, dataset)
      for (const item of items(collection))
        yield {
          at: cube.root,
          document: { ...item, properties: { ...item.properties, [FAMILY]: CUBE_FILES } },
        }
    },
  }
}

function findDate(names: readonly string[], tags: Map<string, string>): FoundDate | undefined {
  for (const prefix of START_ATTRIBUTES) {
    const [day, clock] = [tags.get(`${prefix}Date`), tags.get(`${prefix}Time`)]
    const found = day && clock && dateOf([], new Map([['datetime', `${day}T${clock.replace(/Z?$/, 'Z')}`]]))
    if (found) return { ...found, from: `the attributes ${prefix}Date and ${prefix}Time` }
  }
  // An attribute that is only called "date" often says when the file was written.
  const specific = [...tags].filter(([name]) => !/^(date|time)$/i.test(name))
  return dateOf(names, new Map(specific)) ?? dateOf([], tags)
}
