import { footprintOf } from '../../../engine/geo/reproject.js'
import { messageOf } from '../../../errors.js'
import type { Found, SourceFiles } from '../../catalog/index.js'
import { GEOTIFF, type PlainBand, rasterAsset, rasterItem } from '../describe.js'
import { unionOf } from '../geometry.js'
import { inspectGeoTiff } from '../geotiff.js'
import { toBandName, uniqueNames } from '../names.js'
import { dateOf } from './dates.js'
import { familiesOf } from './families.js'
import { arrivalOf, fingerprintOf, idOf, namesOf } from './paths.js'
import { groupScenes, type ScannedFile, type Scene, type SceneFile } from './scenes.js'
import type { Summary } from './summary.js'

const PARALLEL_FILES = 32

interface NamedScene extends Scene {
  id: string
  bands: string[]
  bandsByFile: PlainBand[][]
}

export async function* scanGeoTiffs(
  hrefs: string[],
  home: string,
  files: SourceFiles,
  summary: Summary,
): AsyncGenerator<Found> {
  const scanned: ScannedFile[] = []
  for (let start = 0; start < hrefs.length; start += PARALLEL_FILES) {
    const results = await Promise.all(
      hrefs.slice(start, start + PARALLEL_FILES).map((href) => scan(files, href)),
    )
    for (const result of results) {
      if ('fault' in result) yield result
      else scanned.push(result)
    }
  }
  for (const { warning } of scanned) if (warning) summary.add('Files that are not cloud-optimized', warning)

  const unique = uniqueNames()
  const scenes = groupScenes(scanned).map((scene): NamedScene => {
    const bandsByFile = nameBands(scene)
    const bands = bandsByFile.flat().map(({ name = '' }) => name)
    return { ...scene, id: unique(idOf(scene.names) || 'scene'), bandsByFile, bands }
  })
  for (const [collection, family] of familiesOf(scenes, home)) {
    for (const scene of family) {
      if (collection !== home)
        summary.add(`Scenes with other bands, which make the collection ${collection}`, scene.id)
      yield { at: scene.files[0].href, document: { ...(await itemOf(scene, files, summary)), collection } }
    }
  }
}

async function itemOf(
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
    rasterAsset(file.href, GEOTIFF, file.grid, bandsByFile[i] ?? []),
  ])
  return rasterItem({
    id,
    footprint: footprintOf(grid),
    grid,
    time: date?.time ?? (await arrivalOf(files, first.href)),
    undated: !date,
    properties: fingerprintOf(held.map(({ version }) => version)),
    assets: Object.fromEntries(assets),
  })
}

async function scan(files: SourceFiles, href: string): Promise<ScannedFile | { at: string; fault: string }> {
  try {
    const { tiff, header } = await inspectGeoTiff(files, href)
    return { ...tiff, href, version: header.version, date: dateOf(namesOf(href), header.items) }
  } catch (error) {
    return { at: href, fault: messageOf(error).replace(`${href} `, 'It ') }
  }
}

function nameBands({ files }: Scene): PlainBand[][] {
  const unique = uniqueNames()
  return files.map((file) =>
    file.bands.map((band, index) => ({ ...band, name: unique(toBandName(nameOf(file, index))) })),
  )
}

/** Descriptions make names where each is one short word. */
const isDescribed = ({ bands }: SceneFile): boolean =>
  bands.every(({ description = '' }) => /^[\p{L}\d_.-]{1,40}$/u.test(description))

function nameOf(file: SceneFile, index: number): string {
  if (file.band) return file.bands.length === 1 ? file.band : `${file.band}_${index + 1}`
  return (isDescribed(file) && file.bands[index]?.description) || `band${index + 1}`
}
