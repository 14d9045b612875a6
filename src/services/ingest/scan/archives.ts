import pMap from 'p-map'
import { archiveRootOf, isArchive } from '../../../archive-paths.js'
import type { FileEntry } from '../../../engine/files.js'
import { findFolderFormat, findFormat } from '../../../engine/formats/registry.js'
import { messageOf } from '../../../errors.js'
import type { ImportRecord, SourceFiles } from '../../catalog/index.js'
import { isHidden } from './paths.js'
import type { Summary } from './summary.js'

const PARALLEL_ARCHIVES = 8

/** Replaces each archive with the files in it. */
export async function listArchives(entries: readonly FileEntry[], files: SourceFiles, summary: Summary) {
  const errors: ImportRecord[] = []
  async function list(entry: FileEntry): Promise<FileEntry[]> {
    if (!isArchive(entry.href) || isHidden(entry.href)) return [entry]
    const members: FileEntry[] = []
    try {
      for await (const member of files.list(archiveRootOf(entry.href))) members.push(member)
    } catch (error) {
      errors.push({ at: entry.href, error: messageOf(error) })
      return []
    }
    if (!members.some(({ href }) => findFormat({ href }) ?? findFolderFormat(href)))
      summary.add('Archives that hold no raster in a supported format', entry.href)
    return members
  }
  return { entries: (await pMap(entries, list, { concurrency: PARALLEL_ARCHIVES })).flat(), errors }
}
