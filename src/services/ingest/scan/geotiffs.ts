import { footprintOf } from '../../../engine/geo/reproject.js'
import { messageOf } from '../../../errors.js'
import type { Found, SourceFiles } from '../../catalog/index.js'
import { storable } from '../common.js'
import { GEOTIFF, type PlainBand, rasterAsset, rasterItem } from '../describe.js'
import { unionOf } from '../geometry.js'
import { inspectGeoTiff } from '../geotiff.js'
import { toBandName, uniqueNames } from '../names.js'
import { dateOf } from './dates.js'
import { arrivalOf, fingerprintOf, idOf, namesOf } from './paths.js'
import { groupScenes, type ScannedFile, type Scene, type SceneFile } from './scenes.js'
import type { Summary } from './summary.js'

const PARALLEL_FILES = 32

export async function* scanGeoTiffs(
  hrefs: string[],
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
  for (const scene of groupScenes(scanned)) {
    const [first] = scene.files
    const id = unique(idOf(scene.names) || 'scene')
    const date = scene.files.find((file) => file.date)?.date
    const assets = assetsOf(scene)
    summary.addDate(date?.from, date ? `${id} at ${date.time.toISOString()}` : id)
    if (scene.files.length > 1)
      summary.add('Scenes made of a file for each band', `${id} (${Object.keys(assets).join(', ')})`)
    if (!first.band && !isDescribed(first))
      summary.add('Files whose bands were named band1, band2 and so on', first.href)

    const grid = unionOf([first.grid, ...scene.files.map((file) => file.grid)])
    const time = date?.time ?? (await arrivalOf(files, first.href))
    const properties = fingerprintOf(scene.files.map(({ version }) => version))
    const footprint = footprintOf(grid)
    yield {
      at: first.href,
      document: rasterItem({ id, footprint, grid, time, undated: !date, properties, assets }),
    }
  }
}

async function scan(files: SourceFiles, href: string): Promise<ScannedFile | { at: string; fault: string }> {
  try {
    const { tiff, header } = await inspectGeoTiff(files, href)
    return { ...tiff, href, version: header.version, date: dateOf(namesOf(href), header.items) }
  } catch (error) {
    return { at: href, fault: messageOf(error).replace(`${href} `, 'It ') }
  }
}

function assetsOf({ files }: Scene) {
  const [uniqueKey, uniqueBand] = [uniqueNames(), uniqueNames()]
  const entries = files.map((file) => {
    const bands = file.bands.map(
      (band, index): PlainBand => ({
        ...band,
        name: uniqueBand(toBandName(nameOf(file, index))),
        description: band.description && storable(band.description),
      }),
    )
    return [uniqueKey(file.band ?? 'data'), rasterAsset(file.href, GEOTIFF, file.grid, bands)]
  })
  return Object.fromEntries(entries)
}

/** Descriptions make names where each is one short word. */
const isDescribed = ({ bands }: SceneFile): boolean =>
  bands.every(({ description = '' }) => /^[\p{L}\d_.-]{1,40}$/u.test(description))

function nameOf(file: SceneFile, index: number): string {
  if (file.band) return file.bands.length === 1 ? file.band : `${file.band}_${index + 1}`
  return (isDescribed(file) && file.bands[index]?.description) || `band${index + 1}`
}
