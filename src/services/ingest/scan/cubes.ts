import type { FileEntry } from '../../../engine/files.js'
import type { CubeFormat, CubeInfo } from '../../../engine/formats/format.js'
import { findFolderFormat, findFormat } from '../../../engine/formats/registry.js'
import { messageOf } from '../../../errors.js'
import type { ImportRecord, SourceFiles, StacItem } from '../../catalog/index.js'
import { bandsOf, cubeItems, gridOf, skippedArrays } from '../cube-items.js'
import { withBands } from '../stac-items.js'
import { dateOf, type FoundDate, withoutDate } from './dates.js'
import { datableNames } from './neighbours.js'
import { fingerprintOf, idOf, loadModifiedTime, namesOf } from './paths.js'
import type { Summary } from './summary.js'

export const MAX_GROUPS = 1000

interface Cube {
  format: CubeFormat
  /** A file, or a folder ending in a slash. */
  root: string
  /** The file that identified it, whose time of modification dates an undated cube. */
  marker: string
  entries: FileEntry[]
}

/** With those of its names that may hold a date. */
export type NamedCube = Cube & { datable: string[] }

/** Sorts files into the cubes that they belong to, and the rest. */
export function findCubes(entries: readonly FileEntry[]): { cubes: NamedCube[]; others: string[] } {
  const byRoot = new Map<string, Cube>()
  for (const { href } of entries) {
    const format = findFolderFormat(href) ?? findFormat({ href })
    const root = format?.folderMarkers ? href.slice(0, href.lastIndexOf('/') + 1) : href
    if (format?.kind === 'cube') byRoot.set(root, { format, root, marker: href, entries: [] })
  }
  const others: string[] = []
  for (const entry of entries) {
    const folders = [...entry.href.matchAll(/\//g)].map(({ index }) => entry.href.slice(0, index + 1))
    // The outermost cube takes the file, so arrays and subgroups stay empty.
    const cube = byRoot.get(folders.find((folder) => byRoot.has(folder)) ?? entry.href)
    if (cube) cube.entries.push(entry)
    else others.push(entry.href)
  }
  const cubes = [...byRoot.values()].filter((cube) => cube.entries.length > 0)
  const datable = datableNames(cubes.map(({ root }) => ({ names: namesOf(root) })))
  return { cubes: cubes.map((cube) => ({ ...cube, datable: datable(namesOf(cube.root)) })), others }
}

/** For a cube that is a folder. Each group with arrays is a collection. Cubes whose names differ only in a date share theirs. */
export async function* scanCube(
  cube: NamedCube,
  files: SourceFiles,
  summary: Summary,
): AsyncGenerator<ImportRecord> {
  const paths: string[][] = [[]]
  for (const path of paths) {
    const at = cube.root + path.map((name) => `${name}/`).join('')
    try {
      const dataset = await cube.format.inspect(files, at, { guessDegrees: true })
      paths.push(...dataset.groups.map((name) => [...path, name]))
      if (paths.length > MAX_GROUPS)
        return yield { at: cube.root, error: `It has more than ${MAX_GROUPS} groups.` }
      if (dataset.variables.length > 0) yield* describe(cube, path, dataset, files, summary)
      // This throws the reasons why no array can be used.
      else if (dataset.skipped.size > 0 || paths.length === 1) gridOf(dataset)
    } catch (error) {
      yield { at, error: messageOf(error).replace(`${at} `, 'It ').replaceAll('\n', ' ') }
    }
  }
}

async function* describe(
  cube: NamedCube,
  path: string[],
  dataset: CubeInfo,
  files: SourceFiles,
  summary: Summary,
) {
  const names = namesOf(cube.root)
  const collection = idOf([[withoutDate(names[0]) || (names[1] ?? cube.format.id), ...path].join('-')])
  yield collectionRecord(collection, dataset)
  const date = dataset.times ? undefined : dateOf(cube.datable, tagsOf(dataset))
  const items = await describeItems(cube, path, dataset, date, files, summary)
  for (const document of items(collection)) yield { at: dataset.href, document }
}

export const collectionRecord = (id: string, dataset: CubeInfo): ImportRecord => ({
  at: dataset.href,
  document: { type: 'Collection', ...withBands({ id }, bandsOf(dataset)) },
})

export const tagsOf = ({ attributes }: CubeInfo): Map<string, string> =>
  new Map(Object.entries(attributes).map(([name, value]) => [name, String(value)]))

/** Notes what was assumed, and returns a function that makes the items. `date` is for a cube without times. */
export async function describeItems(
  cube: NamedCube,
  path: string[],
  dataset: CubeInfo,
  date: FoundDate | undefined,
  files: SourceFiles,
  summary: Summary,
): Promise<(collection: string) => Generator<StacItem>> {
  const at = dataset.href
  for (const reason of skippedArrays(dataset))
    summary.add(`${cube.format.name} arrays that cannot be used`, `${at}: ${reason}`)
  if (dataset.variables.some(({ guessed }) => guessed))
    summary.add(`${cube.format.name} groups without a CRS whose x and y were treated as degrees`, at)
  if (!dataset.times) summary.addDate(date?.from, at)

  const modified = await loadModifiedTime(files, cube.marker)
  const properties = fingerprintOf([
    modified,
    cube.entries.map((entry) => `${entry.href} ${entry.size} ${entry.modified}`).sort(),
  ])
  const dated = date ? { ...dataset, times: [date.time.getTime()] } : dataset
  const prefix = idOf([...path.toReversed(), ...namesOf(cube.root)])
  return function* (collection) {
    for (const item of cubeItems(cube.format, dated, modified, properties)) {
      yield { ...item, id: dataset.times ? `${prefix}_${item.id}` : prefix, collection }
    }
  }
}
