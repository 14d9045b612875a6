// Which files are the bands of one scene.
import { type Bbox, boundsOf } from '../../../engine/geo/grid.js'
import type { ImageFile } from '../image-files.js'
import { cleanSeparators, type FoundDate } from './dates.js'
import { namesOf } from './paths.js'

export interface ScannedFile extends ImageFile {
  href: string
  version: string
  date: FoundDate | undefined
}

export interface FileGroup {
  /** The scene's name, which may be empty, then those of its folders from the inside out. */
  names: string[]
  /** `band` is absent if the file's name has none. */
  files: [SceneFile, ...SceneFile[]]
}

export type SceneFile = ScannedFile & { band?: string }

const inName = (words: string[]) => new RegExp(`(?<=^|[-_. ])(${words.join('|')})(?=$|[-_. ])`, 'gi')

/** Words that are band names in any position. */
const CERTAIN = inName([
  '(?:SR|ST|QA)_[A-Z]+\\d*(?:_AEROSOL)?',
  'B0\\d|B8A|band_?\\d+',
  'SCL|AOT|WVP|TCI|CLM|CLP|Fmask|udm2?|VV|VH|HH|HV',
  'coastal|blue|green|red|rededge\\d?|nir(?:0\\d)?|swir\\d*|lwir\\d*|cirrus|pan',
])
/** Words that are bands if files of one place and time differ in nothing else. `B2` may be a map sheet. */
const POSSIBLE = [inName(['B\\d{1,3}']), /(?<=^|[-_. ])(\p{L}[\p{L}\d]*)(?=(?:[-_. ]\d[\dTZ]*m?)*$)/gu]

/** Reads a name as a scene and a band. The last word that may be a band is taken. */
function split(name: string): { scene: string; band: string; certain: boolean } | undefined {
  const matches = [CERTAIN, ...POSSIBLE].map((pattern) => [...name.matchAll(pattern)].at(-1))
  const [certain, numbered] = matches
  // In `red_river_B2`, as in most names, the band comes last.
  const match =
    certain && numbered && numbered.index > certain.index + certain[0].length
      ? numbered
      : matches.find(Boolean)
  if (!match) return undefined
  const rest = name.slice(match.index + match[0].length).replace(/^[-_.]\d+m\b/, '')
  // A colour between other words is more likely part of a place name.
  const betweenWords = /^[a-z]+$/.test(match[0]) && /\p{L}{2}/u.test(rest)
  return {
    scene: cleanSeparators(name.slice(0, match.index) + rest),
    band: match[0],
    certain: match === certain && !betweenWords,
  }
}

/** The name of the scene, if the file's name clearly has a band in it. Otherwise the name itself. */
export function withoutBand(name: string): string {
  const found = split(name)
  return found && (found.certain || /^B\d+$/i.test(found.band)) ? found.scene : name
}

/** Bands of different resolutions end a few pixels apart. */
function samePlace(a: Bbox, b: Bbox): boolean {
  const slack = 0.1 * Math.min(a[2] - a[0], a[3] - a[1])
  return a.every((edge, side) => Math.abs(edge - (b[side] ?? 0)) <= slack)
}

export function groupScenes(files: readonly ScannedFile[]): FileGroup[] {
  const candidates = new Map<string, (FileGroup & { bounds: Bbox })[]>()
  const bands = new Set<string | undefined>()
  for (const scanned of files) {
    const [own, ...folders] = namesOf(scanned.href)
    const { scene = own, band, certain } = split(own) ?? {}
    const file = { ...scanned, band }
    const bounds = boundsOf(file.grid)
    const key = JSON.stringify([scene, folders, file.grid.crs])
    const sameName = candidates.get(key) ?? []
    candidates.set(key, sameName)
    const sibling = sameName.find((other) => samePlace(other.bounds, bounds) && fits(other.files, file))
    if (sibling) sibling.files.push(file)
    else sameName.push({ names: [scene, ...folders], files: [file], bounds })
    if (certain || sibling) bands.add(band).add(sibling?.files[0].band)
  }
  // A word that is a band in one scene is a band in all, also in a scene of one file.
  return [...candidates.values()].flat().map((scene) => {
    const [first] = scene.files
    if (scene.files.length > 1 || (first.band && bands.has(first.band))) return scene
    return { names: namesOf(first.href), files: [{ ...first, band: undefined }] }
  })
}

/** Not the time of writing, which differs between the files of a scene. */
export const dayOf = ({ date }: ScannedFile): string | undefined =>
  date?.from.includes('TIFFTAG') ? undefined : date?.time.toISOString().slice(0, 10)

function fits(held: FileGroup['files'], file: SceneFile): boolean {
  const [first] = held
  const otherDay = dayOf(first) && dayOf(file) && dayOf(first) !== dayOf(file)
  return !otherDay && held.every(({ band }) => band !== file.band)
}
