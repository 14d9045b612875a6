// A number in a name may only look like a date, as in tile_1900. The names beside it show which it is.
import { type Bbox, boundsOf, type Grid } from '../../../engine/geo/grid.js'
import { dayIn, periodIn } from './dates.js'

export interface Named {
  /** The file's without its extension, then those of its folders from the inside out. */
  names: readonly string[]
  grid?: Grid | undefined
}

/** A long series of full dates stays one although a few names are mistyped. */
const MISTYPED_SHARE = 0.1

export function groupBy<T>(values: Iterable<T>, keyOf: (value: T) => string): T[][] {
  const groups = new Map<string, T[]>()
  for (const value of values) {
    const key = keyOf(value)
    if (!groups.get(key)?.push(value)) groups.set(key, [value])
  }
  return [...groups.values()]
}

/** Of names that differ only in their numbers, those whose date the others contradict. */
function contradicted(names: string[]): string[] {
  const days = groupBy(names, (name) => name.replace(/\d/g, '0')).flatMap((sameDigits) => {
    const dated = sameDigits.filter(dayIn)
    return dated.length < (1 - MISTYPED_SHARE) * sameDigits.length ? dated : []
  })
  const undated = names.some((name) => !dayIn(name) && !periodIn(name))
  return [...days, ...(undated ? names.filter((name) => !dayIn(name) && periodIn(name)) : [])]
}

/** The share of the smaller side that two boxes have in common. About 0 if they touch, and negative if apart. */
function overlapOf(a: Bbox, b: Bbox): number {
  const along = (axis: 0 | 1) => {
    const [aEnd, bEnd] = [a[axis + 2] ?? 0, b[axis + 2] ?? 0]
    return (Math.min(aEnd, bEnd) - Math.max(a[axis], b[axis])) / Math.min(aEnd - a[axis], bEnd - b[axis])
  }
  return Math.min(along(0), along(1))
}

/** Years follow each other at one place. Tile numbers follow each other side by side. */
function areTiles(files: Named[]): boolean {
  const places = files.flatMap(({ names: [name = ''], grid }) => {
    const period = dayIn(name) ? undefined : periodIn(name)
    return grid && period?.matched.length === 4 ? { year: Number(period.matched), grid } : []
  })
  const byYear = [...new Map(places.map(({ year, grid }) => [year, grid]))]
  const pairs = byYear.flatMap(([year, grid], i) =>
    byYear.slice(0, i).map(([otherYear, other]) => ({
      consecutive: Math.abs(year - otherYear) === 1,
      overlap: grid.crs === other.crs ? overlapOf(boundsOf(grid), boundsOf(other)) : -Infinity,
    })),
  )
  const touching = pairs.some(({ consecutive, overlap }) => consecutive && overlap > -0.1)
  return touching && pairs.every(({ overlap }) => overlap < 0.25)
}

/** Returns a function that blanks those of a file's names from which no date may be read. */
export function datableNames(files: readonly Named[]): (names: readonly string[]) => string[] {
  const pathOf = (names: readonly string[], from: number) => names.slice(from).join('/')
  const shapeOf = (path: string) => path.replace(/^[^/]*/, (name) => name.replace(/\d+/g, '#'))
  const rejected = new Set<string>()
  const paths = new Set(files.flatMap(({ names }) => names.map((_, i) => pathOf(names, i))))
  for (const siblings of groupBy(paths, shapeOf)) {
    const folders = siblings[0]?.replace(/^[^/]*/, '') ?? ''
    const names = siblings.map((path) => path.slice(0, path.length - folders.length))
    for (const name of contradicted(names)) rejected.add(name + folders)
  }
  for (const siblings of groupBy(files, ({ names }) => shapeOf(pathOf(names, 0))).filter(areTiles))
    for (const { names } of siblings) rejected.add(pathOf(names, 0))

  // A date may also span folders, as in 2022/06/12.
  const foldersOf = (names: readonly string[]) => names.slice(1).reverse().join('/')
  const nested = groupBy(new Set(files.map(({ names }) => foldersOf(names))), (path) =>
    path.replace(/\d/g, '0'),
  )
  const spansFolders = (path: string) => dayIn(path)?.matched.includes('/')
  const rejectedFolders = new Set(nested.filter((paths) => contradicted(paths).some(spansFolders)).flat())
  return (names) =>
    names.map((name, i) =>
      rejected.has(pathOf(names, i)) || (i > 0 && rejectedFolders.has(foldersOf(names))) ? '' : name,
    )
}
