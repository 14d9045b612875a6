import pMap from 'p-map'
import { splitArchivePath } from '../../../archive-paths.js'
import type { JsonObject } from '../../../engine/exact-json.js'
import { imageFormatOf } from '../../../engine/formats/registry.js'
import { footprintOf } from '../../../engine/geo/reproject.js'
import { messageOf } from '../../../errors.js'
import type { SourceFiles } from '../../catalog/index.js'
import { unionOf } from '../geometry.js'
import { inspectImage } from '../image-files.js'
import { toBandName, uniqueNames } from '../names.js'
import { type PlainBand, rasterAsset, rasterItem } from '../stac-items.js'
import type { SceneBands } from './collections.js'
import { dateOf } from './dates.js'
import { datableNames } from './neighbours.js'
import { fingerprintOf, idOf, loadModifiedTime, namesOf } from './paths.js'
import { type FileGroup, groupScenes, type ScannedFile, type SceneFile } from './scenes.js'
import { sentinel2Properties, withoutProcessingTime, withSentinel2Nodata } from './sentinel-2.js'
import type { Summary } from './summary.js'

const PARALLEL_FILES = 32

export type InspectedFile = Omit<ScannedFile, 'date'> & { names: string[]; tags: ReadonlyMap<string, string> }

interface NamedScene extends FileGroup {
  id: string
  bands: string[]
  bandsByFile: PlainBand[][]
}

/** A scene whose collection is still to be chosen. */
export interface CataloguedScene extends SceneBands {
  load(): Promise<JsonObject>
}

/** Describes images by their names and tags. */
export async function scanImages(hrefs: string[], files: SourceFiles, summary: Summary) {
  const results = await pMap(hrefs, (href) => inspect(files, href), { concurrency: PARALLEL_FILES })
  const inspected = results.flatMap((result) => ('error' in result ? [] : result))
  const datable = datableNames(inspected)
  const scanned = inspected.map(({ names, tags, ...file }): ScannedFile => {
    const date = dateOf(datable(names), tags)
    if (!date && dateOf(names))
      summary.add('Names with a number that is not a date, judging by their neighbours', file.href)
    return { ...file, date }
  })
  for (const { warning } of scanned) if (warning) summary.add('Files that are not cloud-optimized', warning)

  const scenes = nameScenes(scanned).map((scene): CataloguedScene => {
    const {
      id,
      names,
      bands,
      files: [first],
    } = scene
    return { ids: [id], href: first.href, names, bands, load: () => buildItem(scene, files, summary) }
  })
  return { scenes, errors: results.filter((result) => 'error' in result) }
}

function nameScenes(files: readonly ScannedFile[]): NamedScene[] {
  const unique = uniqueNames()
  // Earlier releases did not read archives, so a file outside them keeps its id.
  const isPacked = ({ href }: ScannedFile) => Number(splitArchivePath(href) !== undefined)
  return groupScenes(files.toSorted((a, b) => isPacked(a) - isPacked(b))).map((scene) => {
    const bandsByFile = nameBands(scene)
    const bands = bandsByFile.flat().map(({ name = '' }) => name)
    return { ...scene, id: unique(idOf(scene.names) || 'scene'), bandsByFile, bands }
  })
}

/** The item ids, and each file's band names, that these files get if they are not recognised as a product. */
export function plainScenesOf(files: readonly InspectedFile[]) {
  const scenes = nameScenes(files.map((file) => ({ ...file, date: undefined })))
  const names = scenes.flatMap(({ files: held, bandsByFile }) =>
    held.map(({ href }, i) => [href, (bandsByFile[i] ?? []).map(({ name = '' }) => name)] as const),
  )
  return { ids: scenes.map(({ id }) => id), bandNames: new Map(names) }
}

async function buildItem(
  { id, files: held, bands, bandsByFile }: NamedScene,
  files: SourceFiles,
  summary: Summary,
) {
  const [first] = held
  const date = held.find((file) => file.date)?.date
  summary.addDate(date?.from, date ? `${id} at ${date.time.toISOString()}` : id)
  if (held.length > 1) summary.add('Scenes made of a file for each band', `${id} (${bands.join(', ')})`)
  if (!first.band && !isDescribed(first))
    summary.add('Files whose bands were named band1, band2 and so on', first.href)

  const grid = unionOf([first.grid, ...held.map((file) => file.grid)])
  const assets = held.map((file, i) => [
    file.band ?? 'data',
    rasterAsset(file.href, imageFormatOf(file.href).mediaType, file.grid, bandsByFile[i] ?? []),
  ])
  return rasterItem({
    id,
    footprint: footprintOf(grid),
    grid,
    time: date?.time ?? (await loadModifiedTime(files, first.href)),
    undated: !date,
    properties: { ...sentinel2Properties(first.href), ...fingerprintOf(held.map(({ version }) => version)) },
    assets: Object.fromEntries(assets),
  })
}

export async function inspect(
  files: SourceFiles,
  href: string,
): Promise<InspectedFile | { at: string; error: string }> {
  try {
    const { image, version, tags } = await inspectImage(files, href)
    const bands = withSentinel2Nodata(href, image.bands)
    return { ...image, bands, href, version, tags, names: namesOf(withoutProcessingTime(href)) }
  } catch (error) {
    return { at: href, error: messageOf(error).replace(`${href} `, 'It ') }
  }
}

function nameBands({ files }: FileGroup): PlainBand[][] {
  const unique = uniqueNames()
  return files.map((file) =>
    file.bands.map((band, index) => ({
      ...band,
      name: unique(toBandName(nameOf(file, index))),
      // A name taken from the file's name is a guess, so the bands of a single file also keep their numbers.
      aliases: files.length === 1 && file.band ? [`band${index + 1}`] : undefined,
    })),
  )
}

/** Descriptions are used as names if each is one short word. */
const isDescribed = ({ bands }: SceneFile): boolean =>
  bands.every(({ description = '' }) => /^[\p{L}\d_.-]{1,40}$/u.test(description))

function nameOf(file: SceneFile, index: number): string {
  if (file.band) return file.bands.length === 1 ? file.band : `${file.band}_${index + 1}`
  return (isDescribed(file) && file.bands[index]?.description) || `band${index + 1}`
}
