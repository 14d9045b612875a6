// When a scene was taken, for files that come without metadata.
import { isDate, parseTimestamp } from '../../../engine/cql2/index.js'

export interface FoundDate {
  time: Date
  /** Where it was found, in words for the summary. */
  from: string
}

/** GDAL metadata items that give the acquisition time, best first. */
const ACQUISITION_TAGS = [
  /^(acquisition_?(date_?time|time|date)|(date_)?acquired|sensing_?(time|start|date)|datetime)$/i,
  /(^|[#_])(sensing_start|product_start_time|acquisition_start_time|time_coverage_start|rangebeginningdate)$/i,
  /^(start_?(date_?time|date|time)|date|time)$/i,
]

const YEAR = '(?<!\\d)(?<year>(?:19|20)\\d\\d)'
const CLOCK = '(?:[T_ -]?(?<hour>[01]\\d|2[0-3])[-:_]?(?<minute>[0-5]\\d)[-:_]?(?<second>[0-5]\\d))?(?!\\d)'
const DAYS = [
  new RegExp(`${YEAR}(?<gap>[-_./:]?)(?<month>\\d\\d)\\k<gap>(?<day>\\d\\d)${CLOCK}`, 'g'),
  // MODIS, HLS and older Landsat count the day of the year.
  new RegExp(`(?<=(?:^|[._])A|doy|\\.(?=\\d{7}T))${YEAR}(?<ordinal>\\d{3})${CLOCK}`, 'g'),
  /^L[A-Z]\d{7}(?<year>(?:19|20)\d\d)(?<ordinal>\d{3})(?=[A-Z]{3})/g,
]
const PERIODS = [
  new RegExp(`${YEAR}[-_.](?<month>\\d\\d)(?![-_.]?\\d)`, 'g'),
  // Next to other numbers, it could also be the number of a map sheet.
  new RegExp(
    `(?<!(?:^|[-_. ])\\d+[-_. ].*)(?<=^|[-_. ])${YEAR}(?=$|[-_. ])(?!.*[-_. ]\\d+(?:$|[-_. ]))`,
    'g',
  ),
]

/** An elevation model has no date, so the time when its file was written must not become one. */
const ELEVATION = /(?<![a-z])((dem|dsm|dtm)(?![a-z])|srtm|nasadem|astgtm)/i

function search(text: string, patterns: RegExp[]): { time: Date; matched: string } | undefined {
  for (const match of patterns.flatMap((pattern) => [...text.matchAll(pattern)])) {
    const {
      year,
      month = '01',
      day = '01',
      ordinal = '1',
      hour = '00',
      minute = '00',
      second = '00',
    } = match.groups ?? {}
    if (!isDate(`${year}-${month}-${day}`)) continue
    const time = new Date(`${year}-${month}-${day}T${hour}:${minute}:${second}Z`)
    time.setUTCDate(time.getUTCDate() + Number(ordinal) - 1)
    if (time.getUTCFullYear() === Number(year)) return { time, matched: match[0] }
  }
  return undefined
}

export const dayIn = (name: string) => search(name, DAYS)

/** A month or a year. */
export const periodIn = (name: string) => search(name, PERIODS)

function parseTag(text = ''): Date | undefined {
  const exact = parseTimestamp(text)
  return exact ? new Date(exact) : search(text.slice(0, 100), DAYS)?.time
}

/** `names` are the file's without its extension, then those of its folders from the inside out. */
export function dateOf(
  names: readonly string[],
  tags: ReadonlyMap<string, string> = new Map(),
): FoundDate | undefined {
  const [own = '', ...folders] = names
  const tagged = ACQUISITION_TAGS.flatMap((pattern) => [...tags].filter(([name]) => pattern.test(name)))
  const inFolders = (patterns: RegExp[]) => folders.map((name) => search(name, patterns)?.time).find(Boolean)
  const candidates: [Date | undefined, string][] = [
    ...tagged.map(([name, value]): [Date | undefined, string] => [parseTag(value), `the tag ${name}`]),
    [search(own, DAYS)?.time, 'file names'],
    [inFolders(DAYS) ?? search(folders.toReversed().join('/'), DAYS)?.time, 'folder names'],
    [search(own, PERIODS)?.time ?? inFolders(PERIODS), 'a month or year in the path, as its first day'],
    [
      ELEVATION.test(own) ? undefined : parseTag(tags.get('TIFFTAG_DATETIME')),
      'the tag TIFFTAG_DATETIME, which may be when the file was written',
    ],
  ]
  const [time, from = ''] = candidates.find(([time]) => time) ?? []
  return time && { time, from }
}

/** What the files of a series have in common. */
export function withoutDate(name: string): string {
  const matched = search(name, [...DAYS, ...PERIODS])?.matched
  return matched ? cleanSeparators(name.replace(matched, '')) : name
}

/** Closes the gap left by a word that was taken out of a name. */
export const cleanSeparators = (name: string): string =>
  name.replace(/([-_. ])[-_. ]+/g, '$1').replace(/^[-_. ]|[-_. ]$/g, '')
