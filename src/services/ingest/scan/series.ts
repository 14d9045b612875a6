// Which cube files continue each other along time, and so share a collection.
import type { SceneBands } from './collections.js'
import { cleanSeparators, withoutDate } from './dates.js'
import { groupBy } from './neighbours.js'
import { idOf } from './paths.js'

export interface SeriesPart extends Pick<SceneBands, 'names' | 'bands'> {
  /** The path of the group in its file. */
  group: string[]
  /** The same for parts with the same variables and grid. */
  contents: string
  /** Its first and last time steps. */
  period: { from: number; to: number } | undefined
}

/** Such as CMIP's `185001-194912`, or a lone `202401` or `2024013118`. */
const DATE_DIGITS =
  /(?<![a-z\d])(?:\d{4,14}-\d{4,14}|(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:\d\d){0,4})(?![a-z\d])/gi

function undated(name: string): string {
  const rest = withoutDate(name)
  const shorter = cleanSeparators(name.replace(DATE_DIGITS, ''))
  return shorter.length < rest.length ? shorter : rest
}

const isNumber = (name: string) => /^[\d_.-]*$/.test(name)

/** Without dates. After a year, a number is part of the date, as in `2024/031`. Elsewhere it may be a level. */
function foldersOf({ names: [, ...folders] }: SeriesPart): string[] {
  const year = folders.findLastIndex((name) => /^(19|20)\d\d$/.test(name))
  return folders.flatMap((name, i) => (i <= year && isNumber(name) ? [] : undated(name) || []))
}

const nameOf = ({ names: [own = ''] }: SeriesPart): string => undated(own)

/** Whether no two parts of different sets have a time in common. */
function areConsecutive(sets: SeriesPart[][]): boolean {
  const periods = sets.flatMap((parts, set) =>
    parts.flatMap(({ period }) => (period ? { ...period, set } : [])),
  )
  let latest = { to: -Infinity, set: -1 }
  for (const period of periods.sort((a, b) => a.from - b.from)) {
    if (period.from <= latest.to && period.set !== latest.set) return false
    if (period.to > latest.to) latest = period
  }
  return sets.every((parts) => parts.every(({ period }) => period))
}

/**
 * Files are one series if their paths differ only in dates. So are the files of a folder, whatever their names, that
 * have the same variables and grid and no time in common. Returns each part's series, as `assignCollections` takes it.
 */
export function findSeries<Part extends SeriesPart>(parts: readonly Part[]) {
  const byName = groupBy(parts, (part) => JSON.stringify([foldersOf(part), part.group, nameOf(part)]))
  const kindOf = (part: Part) => [
    foldersOf(part).filter((name) => !isNumber(name)),
    part.group,
    part.contents,
  ]
  const alike = groupBy(byName, ([first]) => JSON.stringify(kindOf(first as Part)))
  const series = alike.flatMap((sets) => (areConsecutive(sets) ? [sets] : sets.map((set) => [set])))

  const named = series.map((sets) => {
    const first = sets[0]?.[0] as Part
    const name = (sets.length === 1 && nameOf(first)) || first.bands[0]
    return { members: sets.flat(), word: [name, ...first.group].join('-'), folders: foldersOf(first) }
  })
  return new Map(
    groupBy(named, ({ word }) => word).flatMap((namesakes) =>
      namesakes.flatMap(({ members, word, folders }, i) => {
        const own = { key: `${word} ${i}`, word: idOf(namesakes.length > 1 ? [word, ...folders] : [word]) }
        return members.map((part) => [part, own] as const)
      }),
    ),
  )
}
