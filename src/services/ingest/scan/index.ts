import type { FileEntry } from '../../../engine/files.js'
import {
  findFormat,
  isExternalMask,
  isUnreadRaster,
  preferredFiles,
} from '../../../engine/formats/registry.js'
import type { ImportRecord, SourceFiles } from '../../catalog/index.js'
import { findCubes, scanCube } from './cubes.js'
import { scanImages } from './images.js'
import { isHidden } from './paths.js'
import { Summary } from './summary.js'

/** Describes rasters in STAC, and ends with a summary of what it assumed. */
export async function* scanImagery(
  entries: FileEntry[],
  files: SourceFiles,
  home: string,
): AsyncGenerator<ImportRecord | { note: string }> {
  const summary = new Summary()
  const { cubes, others } = findCubes(entries.toSorted((a, b) => (a.href < b.href ? -1 : 1)))
  const images = new Set(preferredFiles(others.filter((href) => !isHidden(href))))
  yield* scanImages([...images], home, files, summary)
  for (const cube of cubes) {
    if (isHidden(cube.root)) summary.add('Hidden files that were skipped', cube.root)
    else yield* scanCube(cube, files, summary)
  }
  for (const href of others) {
    const reason = !images.has(href) && skipReason(href)
    if (reason) summary.add(reason, href)
  }
  for (const note of summary.lines) yield { note }
}

function skipReason(href: string): string | undefined {
  if (isHidden(href)) return findFormat({ href }) && 'Hidden files that were skipped'
  if (findFormat({ href })) return 'Files that were skipped because they have a copy in a faster format'
  if (isUnreadRaster(href)) return 'Files in other formats, to be converted with gdal_translate -of COG'
  if (isExternalMask(href))
    return 'Masks that are not applied until gdal_translate -of COG puts them in their files'
  return undefined
}
